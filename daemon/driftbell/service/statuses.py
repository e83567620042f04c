"""Looks at every stream without holding the event loop."""

import asyncio
from collections.abc import AsyncIterator

from driftbell.engine.engine import Engine
from driftbell.engine.status import StreamStatus

_STREAMS_PER_TURN = 500


async def statuses_in_turns(
    engine: Engine, start: int = 0, stop: int | None = None
) -> AsyncIterator[list[StreamStatus]]:
    end = len(engine) if stop is None else min(stop, len(engine))
    for first in range(start, end, _STREAMS_PER_TURN):
        yield engine.statuses(first, min(first + _STREAMS_PER_TURN, end))
        await asyncio.sleep(0)
