"""Names, extensions and media types of files, the same on every system."""

import os
import re

MAX_NAME_BYTES = 200
_UNSAFE_IN_NAME = r'[\x00-\x1f\x7f<>:"|?*\ud800-\udfff]'
_WINDOWS_DEVICE = r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?"
# Python knows these only from a system's mime.types, which a slim image lacks, or Windows has them wrong.
_MEDIA_TYPES = {
    ".csv": "text/csv",
    ".docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
    ".geojson": "application/geo+json",
    ".gz": "application/gzip",
    ".jsonl": "application/jsonl",
    ".md": "text/markdown",
    ".ods": "application/vnd.oasis.opendocument.spreadsheet",
    ".parquet": "application/vnd.apache.parquet",
    ".pptx": "application/vnd.openxmlformats-officedocument.presentationml.presentation",
    ".webp": "image/webp",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".yaml": "application/yaml",
}


def safe_name(name: str) -> str:
    """Returns a name that stays inside whatever folder it is joined to, on any system."""
    last_part = name.replace("\\", "/").rstrip("/").rpartition("/")[2]
    name = re.sub(_UNSAFE_IN_NAME, "_", last_part).strip().rstrip(". ")
    if len(name.encode()) > MAX_NAME_BYTES:
        stem, extension = os.path.splitext(name)
        name = stem.encode()[: MAX_NAME_BYTES - 40].decode(errors="ignore") + extension[:10]
    if re.fullmatch(_WINDOWS_DEVICE, name):
        return f"_{name}"
    return name or "file"


def extension_of(filename: str, stated: str | None, mime_type: str | None) -> str:
    """Returns the file's extension with its dot, or "" if nothing shows one."""
    import mimetypes

    if stated and re.fullmatch(r"\.?[\w.+-]{1,20}", stated) and ".." not in stated:
        return "." + stated.lstrip(".")
    if own := os.path.splitext(filename)[1]:
        return own
    extensions = {media_type: extension for extension, media_type in _MEDIA_TYPES.items()}
    return extensions.get(mime_type or "") or mimetypes.guess_extension(mime_type or "") or ""


def media_type_of(extension: str) -> str:
    import mimetypes

    return _MEDIA_TYPES.get(extension.lower()) or mimetypes.guess_type(f"a{extension}")[0] or "application/octet-stream"
