"""The calls that are not `invoke_tool`: those of credentials and of pickers."""

from collections.abc import Mapping
from typing import Any

from .. import _core
from .._base.errors import FeatureNotRegistered, ToolError
from .._base.log import logger
from .._features.catalog import Catalog, Kind
from .._features.context import Environment
from .._features.credentials.adapter_spec import checked_adapter_spec
from .._features.credentials.credential import AUTHENTICATE, AUTHORIZE, GET_TOKEN, REFRESH
from .._features.pickers import LOCATOR, MAPPER
from .in_process import run_in_process

CALLBACK_EVENTS = (AUTHENTICATE, AUTHORIZE, GET_TOKEN, REFRESH, LOCATOR, MAPPER)


async def run_callback(catalog: Catalog, environment: Environment, call: _core.Call) -> object:
    if call.event in (LOCATOR, MAPPER):
        invocation = await _resolve(catalog, "tool", call).pick(call, environment)
        return invocation.answer(await run_in_process(invocation.function))
    credential = _resolve(catalog, "credential", call)
    invocation = credential.invocation(call, environment)
    result = invocation.answer(await run_in_process(invocation.function))
    if call.event == AUTHENTICATE and _looks_like_a_refusal(result):
        advice = "its check returned False, and the Hub takes any answer as success. Raise ToolError to refuse."
        logger.warning('Credential "%s": %s', credential.name, advice)
    if call.event == AUTHENTICATE and _is_for_a_model(catalog, credential.name, result):
        return checked_adapter_spec(result)
    return result


def _looks_like_a_refusal(result: object) -> bool:
    verdicts = [result.get(key) for key in ("valid", "ok", "success")] if isinstance(result, Mapping) else [result]
    return any(verdict is False for verdict in verdicts)


def _resolve(catalog: Catalog, kind: Kind, call: _core.Call) -> Any:
    try:
        return catalog.resolve(kind, str(call.member(f"{kind}_name")))
    except FeatureNotRegistered as error:
        raise ToolError(str(error), f"sdk:{kind}_not_found") from None


def _is_for_a_model(catalog: Catalog, name: str, result: object) -> bool:
    """Tell whether a credential is being checked for a language model.

    The Hub's call does not say, and a model need not name its credential.
    """
    models = catalog.features("model")
    tools = catalog.features("tool")
    if not models:
        return False
    if hasattr(result, "adapter") or (isinstance(result, Mapping) and "adapter" in result):
        return True
    is_named_by_a_model = any(name in (model.get("credentials") or ()) for model in models)
    is_used_by_a_tool = any(name in tool.selectors.values() for tool in tools)
    return not tools or (is_named_by_a_model and not is_used_by_a_tool)
