"""OpenTelemetry spans and metrics. Nothing here runs unless the application has configured a provider."""

import contextlib
import sys
import time
from collections.abc import Awaitable, Callable, Iterator

from .. import _core
from .handlers import Handler

# The conventions' boundaries for a duration in seconds, carried on to the longest default timeout.
DURATION_BUCKETS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10, 30, 60, 300, 1800)


class Telemetry:
    def __init__(self, plugin_name: str) -> None:
        from opentelemetry import metrics, trace

        self._plugin_name = plugin_name
        self._tracer = trace.get_tracer("atomemo", _core.version)
        meter = metrics.get_meter("atomemo", _core.version)
        self._durations = meter.create_histogram(
            "atomemo.call.duration",
            "s",
            "Time from a call's start to its answer",
            explicit_bucket_boundaries_advisory=DURATION_BUCKETS,
        )
        self._failures = meter.create_counter("atomemo.call.failures", "{call}", "Calls answered with an error")

    @classmethod
    def if_configured(cls, plugin_name: str) -> "Telemetry | None":
        for module, getter in (("trace", "get_tracer_provider"), ("metrics", "get_meter_provider")):
            api = sys.modules.get(f"opentelemetry.{module}")
            provider_name = "NoOp" if api is None else type(getattr(api, getter)()).__name__
            if "Proxy" not in provider_name and "NoOp" not in provider_name:
                return cls(plugin_name)
        return None

    def count_failure(self, code: str) -> None:
        self._failures.add(1, {"atomemo.plugin": self._plugin_name, "error.type": code})

    async def trace(
        self, answer: Callable[[_core.Call, Handler], Awaitable[str | None]], call: _core.Call, handler: Handler
    ) -> str | None:
        """Answer a call inside a span. `answer` returns the error's code if the call failed."""
        from opentelemetry import propagate, trace

        started = time.perf_counter()
        attributes = {"atomemo.plugin": self._plugin_name, "atomemo.event": call.event, "atomemo.name": handler.name}
        title = call.event if handler.name == call.event else f"{call.event} {handler.name}"
        parent = propagate.extract(_trace_headers_of(call))
        with self._tracer.start_as_current_span(title, parent, trace.SpanKind.SERVER) as span:
            code = await answer(call, handler)
            if code is not None:
                attributes["error.type"] = code
                span.set_status(trace.StatusCode.ERROR, code)
            span.set_attributes({**attributes, "atomemo.request_id": call.request_id})
        self._durations.record(time.perf_counter() - started, attributes)
        return code


def _trace_headers_of(call: _core.Call) -> dict[str, str]:
    with contextlib.suppress(ValueError):
        if isinstance(headers := call.member("trace"), dict):
            return {name: value for name, value in headers.items() if isinstance(value, str)}
    return {}


def current_trace() -> dict[str, str]:
    """The headers with which a worker carries the current trace on."""
    headers: dict[str, str] = {}
    if "opentelemetry.trace" in sys.modules:
        from opentelemetry import propagate

        propagate.inject(headers)
    return headers


@contextlib.contextmanager
def continuing(trace_headers: dict[str, str]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if trace_headers:
            with contextlib.suppress(ImportError):  # A cluster's worker may lack it.
                from opentelemetry import context, propagate

                stack.callback(context.detach, context.attach(propagate.extract(trace_headers)))
        yield
