"""`/openapi.json`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ... import _core
from ..._features.forms.schema_walk import rewritten
from ..._features.outputs.output_schema import Schema
from ..._features.tools import Tool
from .form_fields import form_fields
from .openapi_jobs import ACCEPTED, JOB_OPERATIONS, JOB_PARAMETERS, JOB_SCHEMAS
from .openapi_links import TABLES_AS_LINKS, download
from .schemas import input_schema, result_schema

_FAILURES = {
    "400": "The body is no JSON object, or a header is malformed.",
    "401": "The token is missing or wrong.",
    "403": "The Host or the Origin is not allowed.",
    "404": "There is no such tool.",
    "408": "The body came too slowly.",
    "409": "The Idempotency-Key has been used for another body, or the job has been cancelled.",
    "413": "The body is over the limit.",
    "422": "The parameters are wrong, or the tool has refused the call.",
    "429": "The server is overloaded, and the tool has not run. Try again after Retry-After.",
    "500": "The tool has failed.",
    "502": "A file among the parameters could not be downloaded.",
    "503": "The server is starting or shutting down, or the job database is not available.",
    "504": "The tool has timed out.",
}
_TEXT: Schema = {"type": "string"}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat with the same key and body gets the first answer, and the tool runs once.",
    "schema": _TEXT,
}
_REQUEST_ID = {
    "name": "X-Request-Id",
    "in": "header",
    "description": "Is echoed and logged, unless it has a space, is not ASCII or is longer than 512 characters.",
    "schema": _TEXT,
}
_TRACE_PARENT = {
    "name": "traceparent",
    "in": "header",
    "description": "The parent of the call's span, as W3C Trace Context writes it. A malformed one is ignored.",
    "schema": _TEXT,
}


def openapi(definition: Mapping[str, Any], tools: Sequence[Tool], public_url: str | None, has_token: bool) -> Schema:
    error = _record({"code": _TEXT, "name": _TEXT, "message": _TEXT})
    schemas = {"Failure": _answer({"error": error}), **JOB_SCHEMAS}
    document: Schema = {
        "openapi": "3.1.0",
        "info": {
            "title": definition["display_name"]["en_US"],
            "description": definition["description"]["en_US"],
            "version": definition["version"],
        },
        "servers": [{"url": public_url or "/"}],
        "paths": _paths(tools, schemas),
        "components": {"schemas": schemas},
    }
    if has_token:
        ways = {scheme: {"type": "http", "scheme": scheme} for scheme in ("bearer", "basic")}
        ways["api_key"] = {"type": "apiKey", "in": "header", "name": "X-API-Key"}
        document["components"]["securitySchemes"] = ways
        document["security"] = [{scheme: []} for scheme in ways]
    return document


def _paths(tools: Sequence[Tool], shared_schemas: dict[str, Schema]) -> Schema:
    """Describes the core's routes. MCP has its own description, and the probes are for the operator."""
    paths: Schema = {}
    for route in _core.http_routes():
        operations: dict[str, Schema] = {}
        if route["endpoint"] == "call_tool":
            operations = {route["path"].format(name=tool.name): _operation(tool, shared_schemas) for tool in tools}
        elif route["endpoint"] == "upload_file":
            operations = {route["path"]: _upload()}
        elif route["endpoint"] == "download_file":
            operations = {route["path"]: download(_as_json({"$ref": "#/components/schemas/Failure"}))}
        elif route["endpoint"] in JOB_OPERATIONS:
            operations = {route["path"]: JOB_OPERATIONS[route["endpoint"]]}
        for path, operation in operations.items():
            security: Schema = {"security": []} if route["access"] == "open" else {}
            parameters: Schema = {"parameters": [*operation["parameters"], _REQUEST_ID]}
            paths.setdefault(path, {})[route["method"].lower()] = operation | parameters | security
    return paths


def _upload() -> Schema:
    file = _record({"filename": _TEXT, "mime_type": _TEXT, "size": {"type": "integer"}, "url": _TEXT})
    failure = _as_json({"$ref": "#/components/schemas/Failure"})
    statuses = ("400", "401", "403", "408", "413", "429", "500")
    return {
        "operationId": "files.upload",
        "summary": "Store a file",
        "description": "The body is the file. Any parameter that takes a file or a table takes the answer.",
        "parameters": [{"name": "filename", "in": "query", "schema": _TEXT}],
        "requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}},
        "responses": {
            "200": {"description": "The stored file.", "content": _as_json(file)},
            **{status: {"description": "The file is not stored.", "content": failure} for status in statuses},
        },
    }


def _operation(tool: Tool, shared_schemas: dict[str, Schema]) -> Schema:
    """Describe a tool's call, and add its input and the types that it names to `shared_schemas`."""
    parameters = rewritten(input_schema(tool), partial(_with_shared_reference, tool.name))
    shared_schemas |= {f"{tool.name}.{name}": schema for name, schema in parameters.pop("$defs", {}).items()}
    shared_schemas[f"{tool.name}.input"] = parameters
    bodies = _as_json({"$ref": f"#/components/schemas/{tool.name}.input"})
    if uploads := _uploads(tool):
        bodies["multipart/form-data"] = {"schema": parameters | {"properties": parameters["properties"] | uploads}}
    answer = _answer({"data": result_schema(tool, for_agents=True)})
    failure = _as_json({"$ref": "#/components/schemas/Failure"})
    return {
        "operationId": tool.name,
        "summary": tool.definition["display_name"]["en_US"],
        "description": tool.definition["description"]["en_US"],
        "parameters": [*_credentials_header(tool), TABLES_AS_LINKS, _IDEMPOTENCY_KEY, *JOB_PARAMETERS, _TRACE_PARENT],
        "requestBody": {"required": "required" in parameters, "content": bodies},
        "responses": {
            "200": {"description": "The tool's result.", "content": _as_json(answer)},
            "202": ACCEPTED,
            **{status: {"description": meaning, "content": failure} for status, meaning in _FAILURES.items()},
        },
    }


def _credentials_header(tool: Tool) -> list[Schema]:
    """Describe the header for a tool that takes credentials, and nothing for any other."""
    if not tool.selectors:
        return []
    members = ", ".join(f'"{name}": {{"field": "value"}}' for name in dict.fromkeys(tool.selectors.values()))
    description = f"The caller's own credentials, in place of the server's, as JSON: {{{members}}}"
    return [{"name": "Atomemo-Credentials", "in": "header", "description": description, "schema": _TEXT}]


def _with_shared_reference(tool_name: str, schema: Schema) -> Schema:
    def moved(reference: str) -> str:
        if reference.startswith("#/$defs/"):
            return f"#/components/schemas/{tool_name}.{reference.removeprefix('#/$defs/')}"
        return f"#/components/schemas/{tool_name}.input{reference[1:]}" if reference.startswith("#") else reference

    if "mapping" in schema.get("discriminator", ()):
        mapping = {tag: moved(reference) for tag, reference in schema["discriminator"]["mapping"].items()}
        schema = schema | {"discriminator": schema["discriminator"] | {"mapping": mapping}}
    return schema | {"$ref": moved(schema["$ref"])} if "$ref" in schema else schema


def _uploads(tool: Tool) -> Schema:
    """Describe the parameters that take a file or a table, as parts of a form."""
    upload = {"type": "string", "format": "binary"}
    return {
        key: {"type": "array", "items": upload} if field["is_list"] else upload
        for key, field in form_fields(tool, input_schema(tool)).items()
        if field["uploads"] == "expected"
    }


def _answer(members: Mapping[str, Schema]) -> Schema:
    """Describe an answer with these members, its request's id, and notices if there are any."""
    answer = _record({"request_id": _TEXT, **members})
    return answer | {"properties": answer["properties"] | {"notices": {"type": "array", "items": _TEXT}}}


def _record(properties: Mapping[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties, "required": list(properties)}


def _as_json(schema: Schema) -> Schema:
    return {"application/json": {"schema": schema}}
