"""A tool's call as the real Hub would send it."""

from collections.abc import Mapping
from typing import Any

ORGANIZATION_ID = "local-organization"


def tool_payload(
    definition: Mapping[str, Any],
    tool_name: str,
    parameters: object,
    credentials: Mapping[str, Any] | None,
    organization_id: str | None = ORGANIZATION_ID,
) -> dict[str, Any]:
    """Words a tool's call as the Hub does.

    Credentials that are given by name go by an instance id, which the tool's selector then holds.
    """
    values = {} if parameters is None else dict(parameters) if isinstance(parameters, Mapping) else parameters
    sent = dict(credentials or {})
    tool = next((tool for tool in definition["tools"] if tool["name"] == tool_name), None)
    for selector in tool["parameters"] if tool and isinstance(values, dict) else ():
        name = selector.get("credential_name")
        if selector["type"] == "credential_id" and credentials and name in credentials:
            assert isinstance(values, dict)
            instance_id = values.setdefault(selector["name"], f"{name}-instance")
            if isinstance(instance_id, str):
                sent.pop(name, None)
                sent.setdefault(instance_id, credentials[name])
    return {
        "plugin_identifier": definition["name"],
        "tool_name": tool_name,
        "parameters": values,
        "credentials": sent,
        "context": {"organization_id": organization_id},
    }
