"""Parsing R data past the types that rdata does not know. Models and functions hold them, and no table needs them."""

import io
from typing import Any

from rdata.parser import RData, RObject, RObjectInfo, RObjectType
from rdata.parser._parser import BYTECODE_SPECIAL_SET
from rdata.parser._xdr import ParserXDR

_WEAK_REFERENCE, _RAW, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 23, 24, 248, 250, 252  # R's codes for them
_HAS_ATTRIBUTES = 1 << 9
_NULL = RObject(RObjectInfo(RObjectType.NILVALUE, False, False, False, 0, 0), None, None)


class _Parser(ParserXDR):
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


def parse_skipping(stream: bytes) -> RData:
    """R's usual binary format from its version numbers on, with NULL for each object that was passed over."""
    parser = _Parser(memoryview(stream), expand_altrep=False, altrep_constructor_dict={})
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed
