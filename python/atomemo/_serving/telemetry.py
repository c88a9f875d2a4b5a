"""OpenTelemetry spans and metrics. Nothing here runs unless the application has configured a provider."""

import sys
import time
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from .. import _core

Answer = Callable[[_core.Call], Coroutine[Any, Any, str | None]]
"""Answers a call, and returns the error's code if it failed."""


class Telemetry:
    def __init__(self, plugin_name: str) -> None:
        from opentelemetry import metrics, trace

        self._trace, self._plugin_name = trace, plugin_name
        self._tracer = trace.get_tracer("atomemo", _core.version)
        meter = metrics.get_meter("atomemo", _core.version)
        self._durations = meter.create_histogram("atomemo.call.duration", "s", "Time from a call's start to its answer")
        self._failures = meter.create_counter("atomemo.call.failures", "{call}", "Calls answered with an error")

    @classmethod
    def if_configured(cls, plugin_name: str) -> "Telemetry | None":
        for module, getter in (("trace", "get_tracer_provider"), ("metrics", "get_meter_provider")):
            api = sys.modules.get(f"opentelemetry.{module}")
            if api is not None and not any(word in type(getattr(api, getter)()).__name__ for word in ("Proxy", "NoOp")):
                return cls(plugin_name)
        return None

    def count_failure(self, code: str) -> None:
        self._failures.add(1, {"atomemo.plugin": self._plugin_name, "error.type": code})

    def around(self, answer: Callable[[_core.Call], Awaitable[str | None]], name_of: Callable[[int], str]) -> Answer:
        async def traced(call: _core.Call) -> str | None:
            name, started = name_of(call.lane), time.perf_counter()
            attributes = {"atomemo.plugin": self._plugin_name, "atomemo.event": call.event, "atomemo.name": name}
            title = call.event if name == call.event else f"{call.event} {name}"
            with self._tracer.start_as_current_span(title, kind=self._trace.SpanKind.SERVER) as span:
                if (code := await answer(call)) is not None:
                    attributes["error.type"] = code
                    span.set_status(self._trace.StatusCode.ERROR, code)
                span.set_attributes({**attributes, "atomemo.request_id": call.request_id})
            self._durations.record(time.perf_counter() - started, attributes)
            return code

        return traced
