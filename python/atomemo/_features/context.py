"""`Context`: what a call brings besides its parameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from .._base.secrets import SecretDict
from .._transport.hub_calls import Hub
from .._values.file import Files
from .._values.llm import LanguageModels


class Source(Protocol):
    @property
    def request_id(self) -> str: ...
    def message(self) -> Any: ...
    def member(self, name: str) -> Any: ...


class Owner(Protocol):
    """The running plugin."""

    state: Any
    config: Any


class Scope(NamedTuple):
    """What all calls of one running plugin share."""

    hub: Hub
    owner: Owner


class _StoredMessage:
    """A call's payload in a worker."""

    def __init__(self, payload: dict[str, Any]) -> None:
        self._payload = payload
        self.request_id = str(payload["request_id"])

    def message(self) -> Any:
        return self._payload

    def member(self, name: str) -> Any:
        return self._payload.get(name)


def _secret(value: object) -> SecretDict:
    items = value.items() if isinstance(value, dict) else ()
    return SecretDict({key: _secret(item) if isinstance(item, dict) else item for key, item in items})


class Context:
    """A parameter with this annotation is injected, and is no part of the form."""

    __module__ = "atomemo"

    def __init__(
        self,
        source: Source,
        scope: Scope,
        parameters: dict[str, Any] | None = None,
        selected: Sequence[tuple[str, object]] = (),
    ) -> None:
        self._source, self._scope, self._selected = source, scope, selected
        self.parameters: dict[str, Any] = {} if parameters is None else parameters
        """The validated parameters. In a picker, those that are filled in so far."""

    @property
    def request_id(self) -> str:
        return self._source.request_id

    @cached_property
    def message(self) -> dict[str, Any]:
        """The Hub's whole payload."""
        message = self._source.message()
        return {key: _secret(item) if key in ("credential", "credentials") else item for key, item in message.items()}

    @cached_property
    def credentials(self) -> dict[str, Any]:
        """Each credential's values, under its name and under its instance id."""
        arrived = _secret(self._source.member("credentials"))
        credentials = SecretDict({key: values for key, values in arrived.items() if values})
        for name, instance_id in self._selected:
            if isinstance(instance_id, str) and instance_id in credentials:
                credentials.setdefault(name, credentials[instance_id])
            elif isinstance(instance_id, str) and arrived.get(name):
                credentials[instance_id] = credentials[name]
        return credentials

    @cached_property
    def credential(self) -> dict[str, Any]:
        """In a credential's callback, its values."""
        return _secret(self._source.member("credential"))

    @cached_property
    def extra(self) -> dict[str, Any]:
        """In a credential's callback, what else the Hub says, such as the model that is to be used."""
        extra = self._source.member("extra")
        return extra if isinstance(extra, dict) else {}

    @property
    def organization_id(self) -> str | None:
        context = self._source.member("context")
        return context.get("organization_id") if isinstance(context, dict) else None

    @property
    def state(self) -> Any:
        """What the lifespan yielded; without one, a dict that the plugin's hooks share."""
        return self._scope.owner.state

    @property
    def config(self) -> Any:
        """The plugin's current configuration."""
        return self._scope.owner.config

    @property
    def hub(self) -> Hub:
        return self._scope.hub

    @property
    def files(self) -> Files:
        return Files(self._scope.hub)

    @property
    def llm(self) -> LanguageModels:
        return LanguageModels(self._scope.hub, self.organization_id)

    def __repr__(self) -> str:
        return f"Context(request_id={self.request_id!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        """The scope stays behind: a worker supplies its own."""
        source = _StoredMessage(self._source.message())
        return Context, (source, None, self.parameters, self._selected), {"_config": self.config}
