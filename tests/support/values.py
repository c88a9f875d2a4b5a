"""What the core writes for a value, and what it should write, worked out with the standard library alone."""

import base64
import datetime
import decimal
import json
import math

from atomemo import _core
from atomemo._values.results import convert


def as_json(value):
    return json.loads(_core.encode(value, convert).json)


def expected_json(value):
    if isinstance(value, list | tuple):
        return [expected_json(item) for item in value]
    if isinstance(value, dict):
        return {key: expected_json(item) for key, item in value.items()}
    if type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return as_json(datetime.timedelta(value.days, value.seconds, value.microseconds))
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return str(value) if isinstance(value, decimal.Decimal) else value
