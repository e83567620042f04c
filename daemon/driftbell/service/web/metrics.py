"""The daemon's own metrics, read from its parts at each scrape so that counting costs nothing."""

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from driftbell.alarms import Kind, Severity
from driftbell.service.pipeline import Pipeline

if TYPE_CHECKING:
    from driftbell.service.daemon import Daemon


class DaemonMetrics(Collector):
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        daemon, pipeline = self._daemon, self._daemon.pipeline
        build = GaugeMetricFamily("driftbell_build_info", "The version.", labels=["version"])
        build.add_metric([daemon.version], 1)
        yield build
        yield _gauge(
            "config_last_reload_successful",
            "Whether the last config that was read is in use.",
            daemon.reload_succeeded,
        )
        yield _gauge(
            "config_last_reload_success_timestamp_seconds",
            "When the config in use was read.",
            daemon.config_loaded_at,
        )
        connected = pipeline is not None and pipeline.link.connected
        yield _gauge("mqtt_connected", "Whether we are connected and have subscribed.", connected)
        if pipeline is not None:
            yield from _input_metrics(pipeline, daemon.config.http.stream_metrics)
            yield from _output_metrics(pipeline)
            yield from _model_metrics(pipeline)
            yield from _store_metrics(pipeline)


def _input_metrics(pipeline: Pipeline, most_exported: int) -> Iterator[Metric]:
    link, intake, streams = pipeline.link, pipeline.intake, len(pipeline.engine)
    yield _counter("mqtt_connections", "Connections made to the broker.", link.connections)
    yield _gauge("mqtt_subscriptions_refused", "Filters the broker refuses.", len(link.refused))
    yield _counter("messages", "Messages received, other than driftbell's own.", intake.messages)
    yield _counter("readings", "Readings taken in.", intake.readings)
    dropped = CounterMetricFamily(
        "driftbell_dropped", "Messages, fields and readings left out.", labels=["reason"]
    )
    for reason, count in intake.dropped.items():
        dropped.add_metric([reason], count)
    yield dropped
    yield _counter(
        "device_times_rejected",
        "Messages whose own timestamp gave way to the arrival time.",
        intake.times_rejected,
    )
    yield _gauge(
        "intake_paused", "Whether reading waits for the disk.", pipeline.ledger.writer.paused
    )
    yield _gauge("streams", "Streams being watched.", streams)
    yield _gauge(
        "streams_not_exported",
        "Streams beyond http.stream_metrics, which have no series of their own.",
        max(streams - most_exported, 0),
    )
    yield _counter("streams_retired", "Streams forgotten for being idle.", pipeline.retired)
    yield _counter("stream_resets", "Streams reset by a numerical failure.", intake.stream_resets)


def _output_metrics(pipeline: Pipeline) -> Iterator[Metric]:
    raised, outbox = pipeline.ledger.alarms.raised, pipeline.ledger.outbox
    alarms = CounterMetricFamily(
        "driftbell_alarms", "Alarms that fired, or rose to critical.", labels=["kind", "severity"]
    )
    for kind, severity in product(Kind, Severity):
        alarms.add_metric([kind.value, severity.value], raised[kind, severity])
    yield alarms
    yield _gauge("outbox_events", "Events that the broker has not acknowledged.", len(outbox))
    yield _counter("events_published", "Events that the broker acknowledged.", outbox.published)
    yield _counter("events_discarded", "Events pushed out of a full outbox.", outbox.discarded)


def _model_metrics(pipeline: Pipeline) -> Iterator[Metric]:
    fitter = pipeline.fitter
    yield _counter("model_fits", "Fits that the worker finished.", fitter.fits)
    yield _counter("model_fit_failures", "Fits that failed, hung or crashed.", fitter.failures)
    swaps = CounterMetricFamily("driftbell_model_changes", "By the new model.", labels=["model"])
    for model, count in fitter.swaps.items():
        swaps.add_metric([model], count)
    yield swaps


def _store_metrics(pipeline: Pipeline) -> Iterator[Metric]:
    writer, snapshotter = pipeline.ledger.writer, pipeline.snapshotter
    writable = not (writer.failing or snapshotter.failing)
    yield _gauge("store_writable", "Whether the last commit and snapshot worked.", writable)
    yield _counter("store_errors", "Writes that failed.", writer.errors + snapshotter.errors)
    yield _counter("store_commits", "Commits to the journal.", writer.commits)
    yield _gauge("store_bytes", "Size of the store's files.", pipeline.directory.store_bytes())
    yield _gauge(
        "journal_readings",
        "Readings that recovery would have to repeat.",
        pipeline.ledger.learned.journalled,
    )
    yield _gauge(
        "snapshot_last_success_timestamp_seconds",
        "When this process last finished a snapshot; 0 if it has not.",
        snapshotter.last_success,
    )


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"driftbell_{name}", meaning, float(value))


def _counter(name: str, meaning: str, value: float) -> Metric:
    return CounterMetricFamily(f"driftbell_{name}", meaning, value)
