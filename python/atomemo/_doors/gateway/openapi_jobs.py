"""What `/openapi.json` says about jobs."""

from ..._features.outputs.output_schema import Schema

_TEXT: Schema = {"type": "string"}
_MOMENT: Schema = {"type": "string", "format": "date-time"}
_MOMENT_OR_NULL: Schema = {"type": ["string", "null"], "format": "date-time"}
_JOB: Schema = {"$ref": "#/components/schemas/Job"}
_ID: Schema = {"name": "id", "in": "path", "required": True, "schema": _TEXT}
_SECONDS: Schema = {"type": "number", "minimum": 0, "maximum": 100}
_FAILURES = {
    "400": "A parameter or a header is malformed.",
    "401": "The token is missing or wrong.",
    "403": "The Host or the Origin is not allowed.",
    "404": "The caller has no such job.",
    "503": "The job database is not available.",
}

_JOB_MEMBERS: Schema = {
    "id": _TEXT,
    "tool": _TEXT,
    "status": {"enum": ["queued", "running", "succeeded", "failed", "cancelled"]},
    "url": _TEXT,
    "progress": {
        "type": ["object", "null"],
        "properties": {
            "done": {"type": "number"},
            "total": {"type": ["number", "null"]},
            "message": {"type": ["string", "null"]},
        },
    },
    "created_at": _MOMENT,
    "started_at": _MOMENT_OR_NULL,
    "finished_at": _MOMENT_OR_NULL,
}

JOB_SCHEMAS: dict[str, Schema] = {
    "Job": {"type": "object", "properties": _JOB_MEMBERS, "required": list(_JOB_MEMBERS)},
    "JobAnswer": {
        "type": "object",
        "properties": {
            "request_id": _TEXT,
            "job": _JOB,
            "data": {"description": "The tool's result, once the job has succeeded."},
            "error": {"type": "object", "properties": {"code": _TEXT, "name": _TEXT, "message": _TEXT}},
        },
        "required": ["request_id", "job"],
    },
}


def _parameter(name: str, place: str, description: str, schema: Schema) -> Schema:
    return {"name": name, "in": place, "description": description, "schema": schema}


def _response(description: str, schema: Schema) -> Schema:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _operation(name: str, summary: str, parameters: list[Schema], answer: Schema) -> Schema:
    failure = {"$ref": "#/components/schemas/Failure"}
    failures = {status: _response(meaning, failure) for status, meaning in _FAILURES.items()}
    # No tool's name has a dot, so the ids stay unique.
    named = {"operationId": f"jobs.{name}", "summary": summary}
    return named | {"parameters": parameters, "responses": {"200": answer, **failures}}


_ANSWER: Schema = {"$ref": "#/components/schemas/JobAnswer"}
_PAGE: Schema = {
    "type": "object",
    "properties": {"jobs": {"type": "array", "items": _JOB}, "next": _TEXT},
    "required": ["jobs"],
}

JOB_PARAMETERS = [
    _parameter("wait", "query", "Makes the call a job, which gets 202 unless it ends within these seconds.", _SECONDS),
    _parameter("Prefer", "header", "`respond-async` makes the call a job, as `wait` does.", _TEXT),
]
"""What any call may have. `Atomemo-Callback` is left out, since a server refuses it unless it is set up for it."""

ACCEPTED = _response("The call goes on as a job, which is at `Location`.", _ANSWER)

JOB_OPERATIONS = {
    "get_job": _operation(
        "get",
        "Get a job",
        [_ID, _parameter("wait", "query", "Holds the answer until the job ends, for at most these seconds.", _SECONDS)],
        _response("The job, with `data` or `error` once it has ended.", _ANSWER),
    ),
    "delete_job": _operation(
        "delete", "Cancel a job, or remove an ended one", [_ID], _response("The job as it is now, or was.", _ANSWER)
    ),
    "list_jobs": _operation(
        "list",
        "List the caller's jobs",
        [
            _parameter("limit", "query", "The size of a page.", {"type": "integer", "minimum": 1, "maximum": 1000}),
            _parameter("before", "query", "Lists only jobs that are older than the one with this id.", _TEXT),
        ],
        _response("The newest jobs. `next` is the address of the following page.", _PAGE),
    ),
}
"""By the name of their endpoint."""
