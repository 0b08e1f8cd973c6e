"""Two additions to rdata's parser: it reads text columns quickly, and passes over types that no table needs."""

import io
import struct
from functools import lru_cache
from typing import Any

from rdata.parser import RData, RObject, RObjectInfo, RObjectType
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 248, 250, 252  # R's codes for them
_HAS_ATTRIBUTES = 1 << 9
_FLAGS_AND_LENGTH = struct.Struct(">ii")  # how a string starts. NA has a length of -1.
_NULL = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)
_info = lru_cache(parse_r_object_info)


class _Parser(ParserXDR):
    def _parse_vector_value(self, reference_list: Any, bytecode_rep_list: Any = None) -> list[RObject]:
        """Equal strings share one object. rdata's own way makes one for each, which takes twenty times as long."""
        start, length = self.file.tell(), self.parse_int()
        if not length or self.parse_int() & 255 != RObjectType.CHAR.value:
            self.file.seek(start)
            return super()._parse_vector_value(reference_list, bytecode_rep_list)
        stream, at, stored = self.file.getvalue(), start + 4, []
        for _ in range(length):
            size = _FLAGS_AND_LENGTH.unpack_from(stream, at)[1]
            end = at + 8 + size if size > 0 else at + 8
            stored.append(stream[at:end])
            at = end
        self.file.seek(at)
        objects = {each: _string(each) for each in set(stored)}
        return [objects[each] for each in stored]


def _string(stored: bytes) -> RObject:
    flags, size = _FLAGS_AND_LENGTH.unpack_from(stored)
    if flags & 255 != RObjectType.CHAR.value or size not in (-1, len(stored) - 8):
        raise ValueError("a string is damaged")
    return RObject(_info(flags), None if size < 0 else stored[8:], None)


class _SkippingParser(_Parser):
    """Models and functions hold types that rdata does not know."""

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        references = [] if reference_list is None else reference_list
        has_own_flags = info_int not in {kind.value for kind in BYTECODE_SPECIAL_SET}
        if has_own_flags and self._skip(references):
            return _NULL
        # In compiled code the type comes twice, and rdata needs the first only to know that it is there.
        announced = 0 if has_own_flags and info_int is not None else info_int
        return super().parse_R_object(references, bytecode_rep_list, announced)

    def _skip(self, references: list[RObject]) -> bool:
        """Pass over the next object if it is of an unknown type."""
        flags = self.parse_int()
        if (kind := flags & 255) not in (_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND):
            self.file.seek(-4, io.SEEK_CUR)
            return False
        if kind == _RAW:
            self.parse_string(self.parse_int())
        if kind == _PACKAGE:
            self.parse_int()
            for _ in range(self.parse_int()):
                self.parse_R_object(references)
        if kind in (_PACKAGE, _WEAK_REFERENCE):
            references.append(_NULL)
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return True


def parse(stream: bytes, skipping: bool = False) -> RData:
    """R's usual binary format from its version numbers on. With `skipping`, an object of an unknown type is NULL."""
    parser = (_SkippingParser if skipping else _Parser)(
        memoryview(stream), expand_altrep=False, altrep_constructor_dict={}
    )
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed
