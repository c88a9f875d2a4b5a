import asyncio
import json
from http.client import HTTPConnection


async def probe(port, path, host="127.0.0.1"):
    def get():
        connection = HTTPConnection(host, port)
        connection.request("GET", path)
        with connection.getresponse() as response:
            return response.status, json.load(response)

    return await asyncio.to_thread(get)


async def test_the_health_endpoint_follows_the_connection(processes, phoenix):
    process = await processes.plugin(phoenix, "", ATOMEMO_HEALTH_ADDRESS="0")
    port = int(await process.says(r":(\d+)/readyz"))
    status, report = await probe(port, "/readyz")
    assert (status, report["plugins"]["test-plugin"]["connected"]) == (200, True)
    await phoenix.shut_down()
    await process.says("Can't connect")
    assert [(await probe(port, path))[0] for path in ("/readyz", "/livez")] == [503, 200]


async def test_a_failed_call_is_one_log_line(plugin, phoenix, monkeypatch, caplog):
    @plugin.tool
    async def fail_loudly():
        raise ValueError("first\nsecond")

    async with phoenix.serving(plugin, monkeypatch):
        await phoenix.call("fail_loudly")
    assert caplog.messages == ["Call request-0 failed (sdk:exception) fail_loudly: ValueError: first second"]


async def test_spans_and_metrics(processes, phoenix):
    body = """
        from opentelemetry import metrics, trace
        from opentelemetry.sdk.metrics import MeterProvider
        from opentelemetry.sdk.metrics.export import ConsoleMetricExporter, PeriodicExportingMetricReader
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import ConsoleSpanExporter, SimpleSpanProcessor

        trace.set_tracer_provider(provider := TracerProvider())
        provider.add_span_processor(SimpleSpanProcessor(ConsoleSpanExporter()))
        metrics.set_meter_provider(MeterProvider([PeriodicExportingMetricReader(ConsoleMetricExporter())]))

        @plugin.tool
        def name_span(divisor: int):
            return [trace.get_current_span().name, 1 // divisor]
    """
    process = await processes.plugin(phoenix, body)
    assert await phoenix.data("name_span", {"divisor": 1}) == ["invoke_tool name_span", 1]
    await phoenix.call("name_span", {"divisor": 0})
    process.signal()
    assert await process.status() == 0
    for text in ('"atomemo.request_id": "request-1"', '"ERROR"', "atomemo.call.duration", "atomemo.call.failures"):
        assert text in process.output


async def test_durations_have_buckets_for_seconds_and_a_trace_goes_on_in_a_worker(processes, phoenix):
    body = """
        from opentelemetry import metrics, trace
        from opentelemetry.sdk.metrics import MeterProvider
        from opentelemetry.sdk.metrics.export import InMemoryMetricReader
        from opentelemetry.sdk.trace import TracerProvider

        trace.set_tracer_provider(TracerProvider())
        metrics.set_meter_provider(MeterProvider([reader := InMemoryMetricReader()]))

        @plugin.middleware
        async def add_own_trace(call, proceed):
            return [await proceed(call), hex(trace.get_current_span().get_span_context().trace_id)]

        @plugin.tool(executor="process")
        def find_trace():
            return hex(trace.get_current_span().get_span_context().trace_id)

        @plugin.tool
        def find_buckets():
            (metric,) = reader.get_metrics_data().resource_metrics[0].scope_metrics[0].metrics
            return metric.data.data_points[0].explicit_bounds
    """
    await processes.plugin(phoenix, body, '"test-plugin", processes=1')
    (in_worker, in_plugin), (_, in_next_call) = [await phoenix.data("find_trace") for _ in range(2)]
    assert in_worker == in_plugin != in_next_call
    buckets, _ = await phoenix.data("find_buckets")
    assert {0.005, 0.1, 1, 2.5} < set(buckets)


async def test_the_probes_listen_on_ipv6(processes, phoenix):
    process = await processes.plugin(phoenix, "", ATOMEMO_HEALTH_ADDRESS="[::1]:0")
    assert (await probe(int(await process.says(r"\[::1\]:(\d+)/readyz")), "/livez", "::1"))[0] == 200
