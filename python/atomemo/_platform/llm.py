"""Asking a language model that the user picked in the form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._base.threads import block_on
from .hub import Hub

TIMEOUT_SECONDS = 15 * 60.0
_KEYS = ("plugin_slug", "version_slug", "model", "credential_instance_id", "model_params")


@dataclass(frozen=True, kw_only=True)
class LLMConfig:
    """A language model that the user has chosen. A parameter of this type is the Hub's model picker.

    Args:
        model: The model's name.
        plugin_slug: The plugin that offers the model.
        version_slug: That plugin's version.
        credential_instance_id: The user's credential for the provider.
        model_params: Settings such as the temperature.
        other: Keys that a later Hub may add.
    """

    model: str | None = None
    plugin_slug: str | None = None
    version_slug: str | None = None
    credential_instance_id: str | None = None
    model_params: Mapping[str, Any] | None = None
    other: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """Keys that a later Hub may add. They go back to it as they came."""

    def to_wire(self) -> dict[str, Any]:
        """The value as the Hub words it."""
        return {**self.other, "__type__": "llm_config", **{key: getattr(self, key) for key in _KEYS}}

    @classmethod
    def from_wire(cls, value: object) -> "LLMConfig":
        """Reads the Hub's wording, and raises `ValueError` for anything else.

        Args:
            value: What the model picker sent.
        """
        if isinstance(value, LLMConfig):
            return value
        if not isinstance(value, Mapping) or value.get("__type__", "llm_config") != "llm_config":
            raise ValueError("expected a model from the model picker")
        other = {key: item for key, item in value.items() if key not in (*_KEYS, "__type__")}
        return cls(**{key: value.get(key) for key in _KEYS}, other=other)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(cls.from_wire)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: object, handler: object) -> dict[str, Any]:
        return {"type": "object", "x-atomemo-type": "llm_config"}


class LanguageModels:
    """The platform's language models, which a tool has as `ctx.llm`."""

    def __init__(self, hub: Hub, organization_id: str | None) -> None:
        self._hub = hub
        self._organization_id = organization_id

    async def invoke(
        self,
        config: LLMConfig | Mapping[str, Any],
        messages: Sequence[Mapping[str, Any]] | str,
        *,
        timeout: float = TIMEOUT_SECONDS,
    ) -> Any:
        """Returns the model's answer as the Hub gives it. A `str` stands for one message from the user."""
        data = {
            "llm_config": LLMConfig.from_wire(config).to_wire(),
            "messages": [{"role": "user", "content": messages}] if isinstance(messages, str) else messages,
            "organization_id": self._organization_id,
        }
        return await self._hub.call("invoke_llm", data, timeout)

    def invoke_sync(
        self,
        config: LLMConfig | Mapping[str, Any],
        messages: Sequence[Mapping[str, Any]] | str,
        *,
        timeout: float = TIMEOUT_SECONDS,
    ) -> Any:
        return block_on(self.invoke(config, messages, timeout=timeout))
