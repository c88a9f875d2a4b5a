"""`Toolbox`, and the two decorators that it shares with `Plugin`."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar, overload

from ._base.errors import DefinitionError
from ._base.functions import name_of
from ._base.hints import parts_of
from ._features.binding.hints import parameters_of
from ._features.catalog import Catalog
from ._features.credentials.credential import typed_credential
from ._features.feature import Complete, given
from ._features.markers import Batch, Text
from ._features.tools import Placement, Tool, Traits, typed_tool

if TYPE_CHECKING:
    from .dask import DaskExecutor

Function = TypeVar("Function", bound=Callable[..., Any])

_boxed_credentials: "weakref.WeakKeyDictionary[type, dict[str, Any]]" = weakref.WeakKeyDictionary()
"""The definition of each credential class in any toolbox."""


class DecoratedCredential(NamedTuple):
    source: Callable[..., Any]
    definition: dict[str, Any]

    def add_to(self, catalog: Catalog, prefix: str = "") -> None:
        """Add the credential to a catalog. It keeps its name, so that toolboxes can share it."""
        build = partial(typed_credential, self.source, self.definition)
        renaming = "class" if isinstance(self.source, type) else "function"
        catalog.add("credential", self.definition.get("name") or name_of(self.source), build, _rename(self, renaming))


class DecoratedTool(NamedTuple):
    function: Callable[..., Any]
    definition: dict[str, Any]
    credentials: Sequence[str] | None
    placement: Placement
    traits: Traits

    def add_to(self, catalog: Catalog, prefix: str = "") -> None:
        name = self.definition.get("name") or name_of(self.function)
        definition = self.definition | {"name": f"{prefix}{name}"} if prefix else self.definition

        def build(complete: Complete) -> Tool:
            check_executor(self.placement.executor)
            for cls in self._boxed_credential_classes():
                if cls not in catalog.credential_classes:
                    DecoratedCredential(cls, _boxed_credentials[cls]).add_to(catalog)
            classes = catalog.credential_classes
            return typed_tool(
                self.function, definition, self.credentials, self.placement, self.traits, classes, complete
            )

        catalog.add("tool", f"{prefix}{name}", build, _rename(self, "function"))

    def _boxed_credential_classes(self) -> Iterator[type]:
        """Yield the credential classes that toolboxes hold.

        Their toolbox may be included later, and until then they would pass for sections of the form.
        """
        for parameter in parameters_of(self.function) if _boxed_credentials else ():
            hint = parts_of(parameter.hint).core
            if isinstance(hint, type) and hint in _boxed_credentials:
                yield hint


Decorated = DecoratedTool | DecoratedCredential


def _rename(decorated: Decorated, what: str) -> str:
    return "Change its name=." if "name" in decorated.definition else f"Rename the {what}, or give the decorator name=."


class Decorators(ABC):
    @abstractmethod
    def _add(self, decorated: Decorated) -> None: ...

    @overload
    def tool(self, function: Function, /) -> Function: ...
    @overload
    def tool(
        self,
        /,
        *,
        name: str | None = None,
        display_name: Text | None = None,
        description: Text | None = None,
        icon: str | None = None,
        credentials: Sequence[str] | None = None,
        skill: str | None = None,
        timeout: float | None = None,
        max_concurrency: int | None = None,
        batch: Batch | None = None,
        executor: "Literal['process'] | Executor | DaskExecutor | None" = None,
        idempotent: bool = False,
        read_only: bool = False,
        job: bool = False,
    ) -> Callable[[Function], Function]: ...
    def tool(
        self,
        function: Any = None,
        /,
        *,
        name: str | None = None,
        display_name: Text | None = None,
        description: Text | None = None,
        icon: str | None = None,
        credentials: Sequence[str] | None = None,
        skill: str | None = None,
        timeout: float | None = None,
        max_concurrency: int | None = None,
        batch: Batch | None = None,
        executor: object = None,
        idempotent: bool = False,
        read_only: bool = False,
        job: bool = False,
    ) -> Any:
        """Makes a function a tool, and returns it unchanged. Its type hints and docstring are the form.

        Args:
            function: An `async def`, which runs on the event loop, or a `def`, which runs on a thread.
            name: 5 to 65 letters, digits, `_` and `-`; by default the function's.
            display_name: What people see; by default made from the name.
            description: What people and agents read; by default the docstring.
            icon: An emoji or a URL.
            credentials: The names of credentials that the tool reads from `ctx.credentials`.
            skill: Markdown that tells agents how to use the tool; by default written from the docstring and hints.
            timeout: The seconds that a call may take, from its arrival; by default 30 minutes.
            max_concurrency: How many of its calls run at once.
            batch: Gathers concurrent calls into one.
            executor: Where it runs: "process" for worker processes, an `Executor`, or a `DaskExecutor`.
            idempotent: Running it twice does no more than running it once, so an interrupted job runs again.
            read_only: It changes nothing. Agents are told so, and an interrupted job runs again.
            job: Its calls over MCP are jobs, which outlive the client's timeout. Over HTTP the caller chooses.
        """
        definition = given(name=name, display_name=display_name, description=description, icon=icon)
        definition |= given(skill=skill, timeout=timeout)
        placement = Placement(timeout, max_concurrency, batch, executor)
        traits = Traits(idempotent, read_only, job)

        def decorate(function: Function) -> Function:
            self._add(DecoratedTool(checked(function, "tool"), definition, credentials, placement, traits))
            return function

        return decorate if function is None else decorate(function)

    @overload
    def credential(self, source: Function, /) -> Function: ...
    @overload
    def credential(
        self,
        /,
        *,
        name: str | None = None,
        display_name: Text | None = None,
        description: Text | None = None,
        icon: str | None = None,
    ) -> Callable[[Function], Function]: ...
    def credential(
        self,
        source: Any = None,
        /,
        *,
        name: str | None = None,
        display_name: Text | None = None,
        description: Text | None = None,
        icon: str | None = None,
    ) -> Any:
        """Makes a credential of a pydantic model, or of a function whose body authenticates it.

        Args:
            source: The class or the function, which is returned unchanged.
            name: 5 to 65 letters, digits, `_` and `-`; by default the function's, or the class's in snake case.
            display_name: What people see; by default made from the name.
            description: What people and agents read; by default the docstring.
            icon: An emoji or a URL.
        """
        definition = given(name=name, display_name=display_name, description=description, icon=icon)

        def decorate(source: Function) -> Function:
            self._add(DecoratedCredential(checked(source, "credential"), definition))
            return source

        return decorate if source is None else decorate(source)


class Toolbox(Decorators):
    """Tools and credentials that belong to no plugin yet, as in a file of their own. `plugin.include` adds them."""

    __module__ = "atomemo"

    def __init__(self) -> None:
        self._contents: list[Decorated] = []
        self._users: list[tuple[Catalog, str]] = []

    def _add(self, decorated: Decorated) -> None:
        for catalog, prefix in self._users:
            decorated.add_to(catalog, prefix)
        if isinstance(decorated, DecoratedCredential) and isinstance(decorated.source, type):
            _boxed_credentials[decorated.source] = decorated.definition
        self._contents.append(decorated)


def include(toolbox: Toolbox, catalog: Catalog, prefix: str) -> None:
    if not isinstance(toolbox, Toolbox):
        raise DefinitionError(f"include takes a Toolbox, not a {type(toolbox).__name__}. Make one with Toolbox().")
    for decorated in toolbox._contents:
        decorated.add_to(catalog, prefix)
    toolbox._users.append((catalog, prefix))


def checked(function: Function, decorator: str) -> Function:
    if not callable(function):
        hint = f' To name it, write @plugin.{decorator}(name="{function}").' if isinstance(function, str) else ""
        raise DefinitionError(f"@plugin.{decorator} goes on a function, not on a {type(function).__name__}.{hint}")
    return function


def check_executor(executor: object) -> None:
    if executor is not None and executor != "process" and not isinstance(executor, Executor):
        from ._pipeline.workers.backend import Cluster  # Workers are slow to import, and most plugins have none.

        if not isinstance(executor, Cluster):
            raise DefinitionError('executor must be "process", a concurrent.futures.Executor or a DaskExecutor')
