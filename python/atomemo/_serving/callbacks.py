"""The calls that are not `invoke_tool`: those of credentials and of pickers."""

from collections.abc import Mapping
from typing import Any

from .. import _core
from .._base.errors import FeatureNotRegistered, ToolError
from .._execution.local import run_here
from .._features.adapter_spec import checked_adapter_spec
from .._features.context import Scope
from .._features.credentials import AUTHENTICATE
from .._features.pickers import LOCATOR, MAPPER
from .._features.registry import Kind, Registry


async def run_callback(registry: Registry, scope: Scope, call: _core.Call) -> object:
    if call.event in (LOCATOR, MAPPER):
        function, answer = _resolve(registry, "tool", call).pick(call, scope)
        return await run_here(function, answer, [call])
    credential = _resolve(registry, "credential", call)
    function, answer = credential.invocation(call, scope)
    result: object = await run_here(function, answer, [call])
    is_for_model = call.event == AUTHENTICATE and _is_for_a_model(registry, credential.name, result)
    return checked_adapter_spec(result) if is_for_model else result


def _resolve(registry: Registry, kind: Kind, call: _core.Call) -> Any:
    try:
        return registry.resolve(kind, str(call.member(f"{kind}_name")))
    except FeatureNotRegistered as error:
        raise ToolError(str(error), f"sdk:{kind}_not_found") from None


def _is_for_a_model(registry: Registry, name: str, result: object) -> bool:
    """The Hub's call does not say, and a model need not name its credential."""
    models, tools = registry._features("model"), registry._features("tool")
    if not models:
        return False
    if hasattr(result, "adapter") or (isinstance(result, Mapping) and "adapter" in result):
        return True
    is_named = any(name in (model.get("credentials") or ()) for model in models)
    return not tools or (is_named and not any(name in tool.selectors.values() for tool in tools))
