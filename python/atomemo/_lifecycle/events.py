"""Events between plugins and their host."""

import asyncio
import typing
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar, overload

from .._base.errors import problems_in
from .._base.tasks import harmlessly, resolved
from .phases import LifecycleError

Payload = TypeVar("Payload")
Handler = TypeVar("Handler", bound=Callable[..., Any])

HOST = "host"


class Event(Generic[Payload]):
    """An event with a type: `query = Event[Query]("weather:query")`. Its payload is validated when it is sent.

    Args:
        name: Its name, which plugins agree on.
        payload_type: The type, if it is not given in brackets.
    """

    __module__ = "atomemo"

    def __init__(self, name: str, payload_type: type[Payload] | None = None) -> None:
        self.name = name
        self._payload_type = payload_type

    def __repr__(self) -> str:
        return f"Event({self.name!r})"

    @cached_property
    def _adapter(self) -> Any:
        from pydantic import InstanceOf, PydanticSchemaGenerationError, TypeAdapter

        hint: Any = self._payload_type or (typing.get_args(getattr(self, "__orig_class__", None)) or (Any,))[0]
        try:
            return TypeAdapter(hint)
        except PydanticSchemaGenerationError:
            return TypeAdapter(InstanceOf[hint])

    def _validated(self, payload: object) -> Any:
        from pydantic import ValidationError

        try:
            return self._adapter.validate_python(payload)
        except ValidationError as error:
            problems = "; ".join(f"{path}: {problem}" for path, problem in problems_in(error, "payload"))
            raise ValueError(f'Invalid payload for "{self.name}": {problems}') from None


class Delivery(NamedTuple):
    """What an event's handler receives.

    Args:
        name: The event's name.
        payload: What was sent with it.
        source: The sending plugin's name, or "host".
    """

    name: str
    payload: Any
    source: str

    def __repr__(self) -> str:
        return f"Delivery(name={self.name!r}, source={self.source!r})"


class _Subscription:
    def __init__(self, owner: "Events", event: "str | Event[Any]", handler: Callable[[Delivery], Any]) -> None:
        self.owner = owner
        self.event = event
        self.handler = handler

    def __call__(self, delivery: Delivery) -> Any:
        if isinstance(self.event, Event):
            delivery = delivery._replace(payload=self.event._validated(delivery.payload))
        return self.handler(delivery)


Bus = dict[str, list[_Subscription]]


class Events:
    """One party's access to its host's events. A plugin's `module:*` events reach only itself and the host."""

    def __init__(self, bus: Bus, source: str, *, is_host: bool = False) -> None:
        self._bus = bus
        self._source = source
        self._is_host = is_host

    @overload
    def on(self, event: str | Event[Any]) -> Callable[[Handler], Handler]: ...
    @overload
    def on(self, event: str | Event[Any], handler: Callable[[Delivery], Any]) -> Callable[[], None]: ...
    def on(self, event: str | Event[Any], handler: Callable[[Delivery], Any] | None = None) -> Any:
        """Adds a sync or async handler and returns a function that removes it. Without one, it is a decorator."""

        def decorate(function: Handler) -> Handler:
            self.on(event, function)
            return function

        if handler is None:
            return decorate
        subscriptions = self._bus.setdefault(_name_of(event), [])
        subscription = _Subscription(self, event, handler)
        subscriptions.append(subscription)
        return lambda: subscriptions.remove(subscription) if subscription in subscriptions else None

    async def emit(self, event: str | Event[Any], payload: object = None) -> None:
        """Returns when every handler has run. One that raises is logged, and the rest still run."""
        delivery = self._delivery(event, payload)
        subscriptions = self._audience(delivery.name)
        for subscription in reversed(subscriptions) if delivery.name == "module:stop" else subscriptions:
            if subscription in self._bus[delivery.name]:
                what = f'The handler of "{delivery.name}" in {subscription.owner._source}'
                await harmlessly(what, subscription, delivery)

    async def request(self, event: str | Event[Any], payload: object = None, timeout: float = 15) -> Any:
        """Returns the first answer that is not `None`. A handler's exception is raised here."""
        delivery = self._delivery(event, payload)
        if not (subscriptions := self._audience(delivery.name)):
            raise LifecycleError(f'Nothing handles "{delivery.name}". Wait for the capability of its plugin first.')
        try:
            async with asyncio.timeout(timeout) as deadline:
                for subscription in subscriptions:
                    if (answer := await resolved(subscription(delivery))) is not None:
                        return answer
        except TimeoutError:
            if deadline.expired():
                raise TimeoutError(f'No answer to "{delivery.name}" within {timeout:g} s') from None
            raise
        return None

    def _delivery(self, event: str | Event[Any], payload: object) -> Delivery:
        return Delivery(
            _name_of(event), event._validated(payload) if isinstance(event, Event) else payload, self._source
        )

    def _audience(self, name: str) -> list[_Subscription]:
        is_private = name.startswith("module:") and not self._is_host
        return [each for each in self._bus.get(name, ()) if not is_private or each.owner is self or each.owner._is_host]

    def _remove_all(self) -> None:
        for subscriptions in self._bus.values():
            subscriptions[:] = [each for each in subscriptions if each.owner is not self]


def _name_of(event: str | Event[Any]) -> str:
    if not isinstance(event, str | Event):
        raise TypeError('An event is a name or an Event, as in @plugin.on("module:configure")')
    return event if isinstance(event, str) else event.name
