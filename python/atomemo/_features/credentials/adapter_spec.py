"""The answer with which a model's credential tells the Hub how to reach the model."""

from typing import Any

from ..._base.errors import ToolError
from ..._values.results import convert_revealing, plain
from ..vendor_warnings import warn_about_endpoint

ADAPTERS = ("anthropic", "openai", "google_ai", "deepseek")


def checked_adapter_spec(result: object) -> dict[str, Any]:
    spec = plain(result, converter=convert_revealing)
    spec = {key: value for key, value in spec.items() if value is not None} if isinstance(spec, dict) else {}
    headers = spec.get("headers", {})
    endpoint = spec.get("endpoint", "https://")
    rules = {
        f'"adapter" must be one of {", ".join(ADAPTERS)}': spec.get("adapter") in ADAPTERS,
        '"api_key" must be a str': isinstance(spec.get("api_key"), str),
        '"endpoint" must be an http(s) URL': isinstance(endpoint, str) and endpoint.startswith(("http://", "https://")),
        '"model" must be a str': isinstance(spec.get("model", ""), str),
        '"headers" must map str to str': isinstance(headers, dict) and all(type(v) is str for v in headers.values()),
    }
    if broken := [rule for rule, holds in rules.items() if not holds]:
        message = f"A model's credential must return an adapter specification: {'; '.join(broken)}."
        raise ToolError(message, "sdk:invalid_return")
    if "endpoint" in spec:
        warn_about_endpoint(endpoint)
    return spec
