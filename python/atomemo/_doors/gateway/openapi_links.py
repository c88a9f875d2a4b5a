"""The parts of `/openapi.json` that describe links to files and tables."""

from ..._features.outputs.output_schema import Schema

_TEXT: Schema = {"type": "string"}
_SIGNED = ("type", "expires", "signature")
_FORMATS = ["csv", "xlsx", "parquet", "arrow", "jsonl"]

TABLES_AS_LINKS: Schema = {
    "name": "tables",
    "in": "query",
    "description": "With link, each table of the result is its columns, its first rows and the url of the whole.",
    "schema": {"type": "string", "enum": ["link"]},
}


def download(failure: Schema) -> Schema:
    """Describe the route of a link. `failure` is the content of an error's answer."""
    given = "Use the whole url as it was given, with its signed query."
    content = {"*/*": {"schema": _TEXT | {"format": "binary"}}}
    return {
        "operationId": "files.download",
        "summary": "Download a file or a table",
        "description": f"{given} A table comes as JSON rows, unless a format is added.",
        "parameters": [
            *({"name": name, "in": "path", "required": True, "schema": _TEXT} for name in ("id", "filename")),
            *({"name": name, "in": "query", "required": True, "schema": _TEXT} for name in _SIGNED),
            {"name": "format", "in": "query", "schema": {"type": "string", "enum": _FORMATS}},
            {"name": "Range", "in": "header", "description": "One range of bytes, as in bytes=0-99.", "schema": _TEXT},
        ],
        "responses": {
            "200": {"description": "The content.", "content": content},
            "206": {"description": "The bytes of the Range.", "content": content},
            "403": {"description": "The link has been changed, or has expired.", "content": failure},
            "404": {"description": "The file is gone.", "content": failure},
            "416": {"description": "The Range begins after the file's end."},
            "default": {"description": "The file cannot be given, or not in that format.", "content": failure},
        },
    }
