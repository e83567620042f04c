"""Starts the worker process when there is a fit to do, and ends it if it misbehaves."""

import asyncio

import msgspec

from driftbell.children import command_for
from driftbell.engine.fitting.selection import FitJob, FitResult
from driftbell.runtime.child import Child
from driftbell.runtime.fitting.child import LENGTH

COMMAND = command_for("driftbell.runtime.fitting.child")
# A fit takes well under a second. The first also loads, and may compile, on a slow machine.
FIT_SECONDS, FIRST_FIT_SECONDS = 30.0, 300.0


class FitError(Exception):
    """The message names the cause."""


class Worker(Child):
    def __init__(self) -> None:
        super().__init__(COMMAND)

    async def fit(self, job: FitJob) -> FitResult:
        seconds = FIT_SECONDS if self.has_started else FIRST_FIT_SECONDS
        try:
            async with asyncio.timeout(seconds):
                return await self._ask(job)
        except TimeoutError:
            cause = f"it took more than {seconds:g} s"
        except (asyncio.IncompleteReadError, ConnectionError, msgspec.DecodeError):
            cause = "the worker process died"
        except OSError as error:
            cause = f"the worker process could not start: {error.strerror}"
        await self.stop()
        raise FitError(cause)

    async def _ask(self, job: FitJob) -> FitResult:
        body = msgspec.msgpack.encode(job)
        results = await self.ask(LENGTH.pack(len(body)) + body)
        (length,) = LENGTH.unpack(await results.readexactly(LENGTH.size))
        return msgspec.msgpack.decode(await results.readexactly(length), type=FitResult)
