"""Small copies of large pictures. Some MCP clients refuse a result of over 1 MB, and a model sees no more in them."""

import io
import os
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from PIL import Image

LARGE_PICTURE_BYTES = 256 << 10
MAX_PREVIEW_BYTES = 200 << 10
MAX_PIXELS = 50_000_000
"""A picture may have come from a caller, and a few bytes can unpack to any size."""
_LONGEST_SIDES = (1568, 1024, 640, 320)
_FORMATS = {"image/png": "PNG", "image/jpeg": "JPEG", "image/gif": "GIF", "image/webp": "WEBP"}


def is_large_picture(mime_type: str, body: bytes | str) -> bool:
    """Return whether a file is a picture that needs a preview. `body` is the content, or its path."""
    if mime_type not in _FORMATS:
        return False
    return (os.path.getsize(body) if isinstance(body, str) else len(body)) > LARGE_PICTURE_BYTES


def preview_of(body: bytes | str) -> bytes | None:
    """Return a JPEG, or `None` if Pillow is not installed or cannot read the picture."""
    try:
        return _shrunk(body if isinstance(body, str) else io.BytesIO(body))
    except Exception:  # The agent still gets the link.
        return None


def _in_8_bits(grey: "Image.Image") -> "Image.Image":
    """Spread a 16-bit picture's levels from black to white. Pillow by itself makes all above 255 white."""
    darkest, lightest = cast(tuple[int, int], grey.getextrema())
    scale = 255 / max(lightest - darkest, 1)
    return grey.point(lambda level: (level - darkest) * scale).convert("L")


def _shrunk(source: str | io.BytesIO) -> bytes | None:
    from PIL import Image, ImageOps

    with Image.open(source, formats=list(_FORMATS.values())) as original:
        if original.width * original.height > MAX_PIXELS:
            return None
        smaller = _in_8_bits(original) if original.mode.startswith("I") else original
        smaller.thumbnail((_LONGEST_SIDES[0], _LONGEST_SIDES[0]))
        upright = ImageOps.exif_transpose(smaller).convert("RGBA")
    picture = Image.alpha_composite(Image.new("RGBA", upright.size, "white"), upright).convert("RGB")
    for side in _LONGEST_SIDES:
        picture.thumbnail((side, side))
        content = io.BytesIO()
        picture.save(content, format="JPEG", quality=80)
        if content.tell() <= MAX_PREVIEW_BYTES:
            return content.getvalue()
    return None
