"""A tool's parameters and credentials, from the command line."""

import contextlib
import json
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import click

from .. import _core
from .._base.errors import did_you_mean
from .._tables.options import FromFile, UnreadableTable
from .._tables.read import read_table
from .._values.file import File

Definition = Mapping[str, Any]


def parse_parameters(marked: Sequence[Definition], assignments: Sequence[str], json_text: str | None) -> dict[str, Any]:
    """What the form with these properties would send."""
    properties = {each["name"]: each for each in marked}
    parameters = _json_object(json_text)
    given: dict[str, list[str]] = {}
    for assignment in assignments:
        name, has_value, text = assignment.partition("=")
        if not has_value:
            raise click.UsageError(f'"{assignment}" is not of the form name=value.')
        given.setdefault(_known_name(name, properties), []).append(text)
    parameters = {_known_name(name, properties): value for name, value in parameters.items()}
    parameters |= {name: _value(properties[name], texts) for name, texts in given.items()}
    return {name: _as_sent(properties[name], value) for name, value in parameters.items()}


def _as_sent(item: Definition, value: object) -> object:
    if isinstance(value, _core.ColumnTable):
        return value
    name = item["name"]
    try:
        return _core.form_values([item], {name: value})[name]
    except _core.EncodeError:  # It holds a file, which is in its final form once it is stored.
        return value


def _known_name(name: str, properties: Mapping[str, Any]) -> str:
    spellings = (name, name.replace("-", "_"), name.strip("_"))
    if known := next((each for each in spellings if each in properties), None):
        return known
    listed = f"It takes: {', '.join(properties)}." if properties else "It takes none."
    raise click.UsageError(f'The tool has no parameter "{name}".{did_you_mean(name, properties)} {listed}')


def _json_object(text: str | None) -> dict[str, Any]:
    try:
        value = json.loads(sys.stdin.read() if text == "-" else text or "{}")
    except (ValueError, RecursionError) as error:
        raise click.UsageError(f"--json is not valid JSON: {error}") from None
    if not isinstance(value, dict):
        raise click.UsageError('--json must be an object, such as \'{"name": "value"}\'.')
    return value


def _value(item: Definition, texts: Sequence[str]) -> Any:
    text = texts[-1]
    is_json_text = "x-atomemo-text" in item
    if is_json_text and len(texts) > 1:
        return [_json_or_text(each) for each in texts]
    if item["type"] == "array" and len(texts) == 1:
        if text.startswith("@") and item["items"]["type"] == "object":
            return _rows(text[1:])
        if text.lstrip().startswith("["):
            return text
    if item["type"] == "array":
        return [_value(item["items"], [each]) for each in texts]
    if len(texts) > 1:
        raise click.UsageError(f'"{item["name"]}" is given {len(texts)} times, and takes one value.')
    if item["type"] == "file_ref" and not text.startswith(("@", "{")):
        raise click.UsageError(f'"{item["name"]}" is a file. Write {item["name"]}=@{text}')
    if text.startswith("@") and (item["type"] in ("file_ref", "object") or is_json_text):
        return _file(text[1:])
    if is_json_text and item["x-atomemo-text"] and not text.lstrip().startswith(("[", "{")):
        return text if "string" in item["x-atomemo-text"] else _json_or_text(text)
    return _json_or_text(text) if is_json_text else text


def _json_or_text(text: str) -> Any:
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text)
    return text


def _file(path: str) -> File:
    try:
        with open(path := os.path.expanduser(path), "rb"):
            return File.from_path(path)
    except OSError as error:
        raise click.UsageError(f"Cannot read {path}: {error.strerror}") from None


def _rows(path: str) -> object:
    options = FromFile()
    try:
        return read_table(_file(path).read_sync(max_bytes=options.max_bytes), options, None, path)
    except UnreadableTable as error:
        raise click.ClickException(f"{path} {error}") from None


def parse_credentials(plugin: Definition, assignments: Sequence[str]) -> dict[str, dict[str, str]]:
    """Return the typed values, by credential and field. No message repeats what was typed after the equals sign."""
    known = {each["name"]: [field["name"] for field in each["parameters"]] for each in plugin["credentials"]}
    credentials: dict[str, dict[str, str]] = {}
    for assignment in assignments:
        key, has_value, value = assignment.partition("=")
        name, _, field = key.partition(".")
        if not has_value or not field:
            raise click.UsageError("--credential takes name.field=value.")
        if name not in known and (hint := did_you_mean(name, known)):
            raise click.UsageError(f'The plugin has no credential "{name}".{hint}')
        if name in known and field not in known[name]:
            raise click.UsageError(f'The credential "{name}" has no field "{field}".{did_you_mean(field, known[name])}')
        credentials.setdefault(name, {})[field] = value
    return credentials
