"""The author's own pictures: upright, at the width that was asked for, and without what a camera notes in them."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

WIDTH_CM = 16.0  # of the text on a page
_PIXELS_PER_INCH = 96  # as pandoc takes it
_INCHES = {"in": 1, "inch": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72, "pc": 1 / 6, "px": 1 / _PIXELS_PER_INCH}
_LENGTH = re.compile(rf"(\d*\.?\d+) ?(%|{'|'.join(_INCHES)}|)")


@dataclass(frozen=True)
class Picture:
    """It is read as a file is. `source` is the author's file, and `share` its part of the text's width."""

    source: Path
    content: bytes
    suffix: str
    share: float

    def read_bytes(self) -> bytes:
        return self.content


def read(folder: Path, address: str, attributes: Mapping[str, str]) -> Picture | None:
    """None unless it is a PNG or JPEG file in or under the folder."""
    from PIL import Image, ImageOps

    try:
        file = (folder / unquote(address).replace("\\", "/")).resolve()
        if not file.is_relative_to(folder.resolve()):
            return None
        with Image.open(file, formats=["PNG", "JPEG"]) as opened:
            form, image = "png" if opened.format == "PNG" else "jpeg", ImageOps.exif_transpose(opened)
        density = float(image.info.get("dpi", (0,))[0])
        image.info = {key: image.info[key] for key in ("icc_profile", "transparency") if key in image.info}
        image.save(content := io.BytesIO(), form, quality=95, icc_profile=image.info.get("icc_profile"))
    except (OSError, ValueError, Image.DecompressionBombError):
        return None
    natural = image.width / (density if density > 1 else _PIXELS_PER_INCH) * 2.54 / WIDTH_CM
    height = _share(attributes.get("height", "")) * image.width / image.height
    share = _share(attributes.get("width", "")) or height or natural
    return Picture(file, content.getvalue(), f".{form}", min(share, 1))


def _share(length: str) -> float:
    """A length such as 50% or 8cm, over the text's width. Zero if it is no length."""
    if not (match := _LENGTH.fullmatch(length.strip())):
        return 0
    number, unit = float(match[1]), match[2] or "px"
    return number / 100 if unit == "%" else number * _INCHES[unit] * 2.54 / WIDTH_CM
