"""Series for each stream and open alarm, written straight as Prometheus text.

prometheus-client builds objects for every sample and would hold the event loop for most of a
second at 10,000 streams. Here a stream's labels are escaped once, and the loop runs between pieces.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from itertools import islice

import msgspec
import numpy as np
from numpy.typing import NDArray

from driftbell.alarms import Alarm
from driftbell.config.root import Config
from driftbell.engine.engine import Engine

_SERIES_PER_TURN = 2000
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})
_UNITS = "in the sensor's own units"


class StreamMetrics:
    def __init__(self) -> None:
        self._config: Config | None = None
        self._label_text: dict[str, bytes] = {}

    async def render(self, engine: Engine, config: Config) -> AsyncIterator[bytes]:
        limit = config.http.stream_metrics
        if not limit or not len(engine):
            return
        gauges = engine.gauges()
        labels = await self._labels(gauges.streams[:limit], gauges.labels, config)
        families = (
            ("value", f"The last reading, {_UNITS}.", gauges.value),
            ("forecast", f"What the last reading was expected to be, {_UNITS}.", gauges.expected),
            ("forecast_lower", f"Lower edge of the forecast's band, {_UNITS}.", gauges.lower),
            ("forecast_upper", f"Upper edge of the forecast's band, {_UNITS}.", gauges.upper),
            ("learning", "Whether the stream is still learning.", gauges.learning),
            ("last_seen_timestamp_seconds", "When the last reading arrived.", gauges.last_seen),
        )
        for name, meaning, values in families:
            yield _heading(name, meaning)
            async for text in _samples(name, labels, b"", values):
                yield text
        yield _heading("monitor_ratio", "A monitor's statistic as a share of its limit.")
        for column, monitor in enumerate(gauges.monitors):
            which = f',monitor="{monitor}"'.encode()
            shares = gauges.shares[:limit, column].round(4)
            async for text in _samples("monitor_ratio", labels, which, shares):
                yield text

    async def _labels(
        self, streams: list[str], labels: list[dict[str, str]], config: Config
    ) -> list[bytes]:
        known = self._label_text if config is self._config else {}
        current: dict[str, bytes] = {}
        for count, (stream, its_labels) in enumerate(zip(streams, labels, strict=False), 1):
            current[stream] = known.get(stream) or _label_text({"stream": stream, **its_labels})
            if count % _SERIES_PER_TURN == 0:
                await asyncio.sleep(0)
        self._config, self._label_text = config, current
        return list(current.values())


async def alarm_series(alarms: list[Alarm]) -> AsyncIterator[bytes]:
    lines = _alarm_lines(alarms)
    while text := b"".join(islice(lines, _SERIES_PER_TURN)):
        yield text
        await asyncio.sleep(0)


def _alarm_lines(alarms: list[Alarm]) -> Iterator[bytes]:
    yield _heading("alarm_active", "1 while the stream has an open alarm of this severity.")
    # A stream may have several alarms of one severity, and a series may appear only once.
    for alarm in {(alarm.stream, alarm.severity): alarm for alarm in alarms}.values():
        labels = {"stream": alarm.stream, "severity": alarm.severity, **alarm.labels}
        yield b"driftbell_alarm_active{%b} 1\n" % _label_text(labels)
    yield _heading("alarm_info", "The kind of each open alarm.")
    for stream, severity, kind in dict.fromkeys((a.stream, a.severity, a.kind) for a in alarms):
        labels = {"stream": stream, "severity": severity, "kind": kind}
        yield b"driftbell_alarm_info{%b} 1\n" % _label_text(labels)


def _heading(name: str, meaning: str) -> bytes:
    return f"# HELP driftbell_{name} {meaning}\n# TYPE driftbell_{name} gauge\n".encode()


def _label_text(labels: dict[str, str]) -> bytes:
    pairs = (f'{name}="{value.translate(_ESCAPES)}"' for name, value in labels.items())
    return ",".join(pairs).encode(errors="replace")


async def _samples(
    name: str, labels: list[bytes], more_labels: bytes, values: NDArray[np.generic]
) -> AsyncIterator[bytes]:
    """A line for each stream that has a value."""
    line = b"driftbell_%b{%%b%b} %%b\n" % (name.encode(), more_labels)
    for start in range(0, len(labels), _SERIES_PER_TURN):
        piece = slice(start, start + _SERIES_PER_TURN)
        # msgspec writes floats much faster than repr does, and NaN as null.
        numbers = msgspec.json.encode(values[piece].astype(float).tolist())[1:-1].split(b",")
        pairs = zip(labels[piece], numbers, strict=False)
        yield b"".join([line % pair for pair in pairs if pair[1] != b"null"])
        await asyncio.sleep(0)
