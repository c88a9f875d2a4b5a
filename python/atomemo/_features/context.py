"""`Context`: what a call brings besides its parameters."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol

from .._base.call_folder import CallFolder
from .._base.call_scope import current_scope, log_notice
from .._base.progress import Progress, ReportLimit, checked_progress
from .._base.secrets import SecretDict
from .._platform.hub import Hub
from .._platform.llm import LanguageModels
from .._values.file import Files
from .._values.store import FileStore

if TYPE_CHECKING:
    from pathlib import Path

    from typing_extensions import TypeVar

    State = TypeVar("State", default=Any)
else:  # A default needs typing_extensions, which is slow to import.
    from typing import TypeVar

    State = TypeVar("State")


class CallMessage(Protocol):
    """A call, or a copy of its message in a worker."""

    @property
    def request_id(self) -> str: ...
    @property
    def organization_id(self) -> str | None: ...
    @property
    def is_cancelled(self) -> bool: ...
    def message(self) -> Any: ...
    def member(self, name: str) -> Any: ...


class SharedState(Protocol):
    state: Any
    config: Any


class Environment(NamedTuple):
    """What all calls through one door share. The door supplies the Hub and the store."""

    hub: Hub
    store: FileStore
    module: SharedState
    show_progress: Callable[[Any, Progress], None] | None = None
    """Shows a call's report, on any thread. `None` if the door cannot show one."""
    show_notice: Callable[[Any, str], None] | None = None
    """Shows a call's masked notice, on any thread. It is for a Hub that can show what its answers cannot hold."""


class CopiedMessage:
    def __init__(self, message: dict[str, Any], organization_id: str | None) -> None:
        self._message = message
        self.organization_id = organization_id
        self.request_id = str(message["request_id"])
        self.ask_if_cancelled: Callable[[], bool] = lambda: False

    @property
    def is_cancelled(self) -> bool:
        return self.ask_if_cancelled()

    def message(self) -> Any:
        return self._message

    def member(self, name: str) -> Any:
        return self._message.get(name)


class Context(Generic[State]):
    """What a call brings besides its parameters. A parameter with this annotation is no part of the form.

    `Context[MyState]` tells a type checker what `ctx.state` is.
    """

    __module__ = "atomemo"
    _batch: Sequence[CallMessage] = ()

    def __init__(
        self,
        call: CallMessage,
        environment: Environment,
        parameters: dict[str, Any],
        selectors: Mapping[str, str],
    ) -> None:
        self._call = call
        self._environment = environment
        self._selectors = selectors
        self._scope = current_scope()  # A thread that the tool starts has no scope of its own.
        self.parameters = parameters
        """The validated parameters. In a picker, those that are filled in so far."""

    @property
    def request_id(self) -> str:
        """The caller's id for this call, which is also in the log."""
        return self._call.request_id

    @cached_property
    def message(self) -> dict[str, Any]:
        """The whole call, as the Hub words it."""
        message = self._call.message()
        return {key: _secret(item) if key in ("credential", "credentials") else item for key, item in message.items()}

    @cached_property
    def credentials(self) -> dict[str, Any]:
        """Each credential's values, under its name and under its instance id."""
        arrived = _secret(self._call.member("credentials"))
        credentials = SecretDict({key: values for key, values in arrived.items() if values})
        for key, name in self._selectors.items():
            instance_id = self.parameters.get(key)
            if isinstance(instance_id, str) and instance_id in credentials:
                credentials.setdefault(name, credentials[instance_id])
            elif isinstance(instance_id, str) and arrived.get(name):
                credentials[instance_id] = credentials[name]
        return credentials

    @cached_property
    def credential(self) -> dict[str, Any]:
        """In a credential's callback, its values."""
        return _secret(self._call.member("credential"))

    @cached_property
    def extra(self) -> dict[str, Any]:
        """In a credential's callback, what else the Hub says, such as the model that is to be used."""
        extra = self._call.member("extra")
        return extra if isinstance(extra, dict) else {}

    @property
    def organization_id(self) -> str | None:
        """The organisation that the call is made for: the one that the Hub names, or that the caller's token is for."""
        return self._call.organization_id

    @property
    def state(self) -> State:
        """What the lifespan yielded; without one, a dict that the plugin's hooks share."""
        state: State = self._environment.module.state
        return state

    @property
    def config(self) -> Any:
        """The plugin's current configuration."""
        return self._environment.module.config

    @property
    def hub(self) -> Hub:
        """Makes any call to the Hub."""
        return self._environment.hub

    @property
    def files(self) -> Files:
        """Uploads a file before the tool returns."""
        return Files(self._environment.store)

    @property
    def llm(self) -> LanguageModels:
        """Asks the language model that the user picked."""
        return LanguageModels(self._environment.hub, self.organization_id)

    @property
    def cancelled(self) -> bool:
        """Whether the call has been cancelled or has timed out. A `def` tool looks at it to stop early.

        In a batch it is true once no caller is left.
        """
        return all(call.is_cancelled for call in self._batch or [self._call])

    @property
    def folder(self) -> "Path":
        """An empty folder of this call's own, which is made on first use and removed when the call ends."""
        return self._folder_without_call.open(None) if self._scope is None else self._scope.folder

    @cached_property
    def _folder_without_call(self) -> CallFolder:
        return CallFolder()

    def notice(self, message: str) -> None:
        """Tells the caller something about the result, such as that rows were left out.

        HTTP, MCP, the inspector and `atomemo call` show the first 20. At the platform's Hub they are logged.

        Args:
            message: A sentence or two. Secrets in it are masked.
        """
        if self._scope is None:
            log_notice(str(message))
        else:
            self._scope.notice(str(message))

    def progress(self, done: float, total: float | None = None, message: str | None = None) -> None:
        """Tells the caller how far the tool has come. It never blocks, and may be called as often as you like.

        MCP clients, the inspector and `atomemo call` show it. The platform's Hub and plain HTTP do not.

        Args:
            done: How much is done. It should rise from one report to the next.
            total: How much there is to do, if that is known.
            message: What is being done.
        """
        progress = checked_progress(done, total, message)
        show = self._environment.show_progress
        if show is not None and self._report_limit.allows(progress):
            for call in self._batch or [self._call]:
                show(call, progress)

    @cached_property
    def _report_limit(self) -> ReportLimit:
        return ReportLimit()

    def __repr__(self) -> str:
        return f"Context(request_id={self.request_id!r})"

    def __copy__(self) -> "Context[State]":
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies the context for a worker.

        The door and the state stay behind. A worker adds its own state with `move_to_worker`.
        """
        hub = Hub(
            "workers have no connection to it. Take files as parameters and return them, "
            "or drop executor= from this tool."
        )
        environment = Environment(hub, FileStore(), SimpleNamespace(state=None, config=self.config))
        message = CopiedMessage(self._call.message(), self.organization_id)
        return Context, (message, environment, self.parameters, self._selectors)


def move_to_worker(
    context: Context,
    state: object,
    send_progress: Callable[[Progress], None] | None,
    ask_if_cancelled: Callable[[], bool],
) -> None:
    assert isinstance(context._call, CopiedMessage)
    context._call.ask_if_cancelled = ask_if_cancelled
    context._environment.module.state = state
    if send_progress is not None:
        context._environment = context._environment._replace(show_progress=lambda _, progress: send_progress(progress))


def context_in(arguments: Mapping[str, Any]) -> Context | None:
    return next((each for each in arguments.values() if isinstance(each, Context)), None)


def shows_progress(context: Context) -> bool:
    return context._environment.show_progress is not None


def for_batch(context: Context, batch: Sequence[CallMessage]) -> Context:
    """Makes the one context of the running batch. The original stays with its call, whose middleware still has it."""
    shared = copy.copy(context)
    shared._batch = batch
    shared._scope = current_scope()
    return shared


def _secret(value: object) -> SecretDict:
    items = value.items() if isinstance(value, dict) else ()
    return SecretDict({key: _secret(item) if isinstance(item, dict) else item for key, item in items})
