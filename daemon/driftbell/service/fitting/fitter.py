"""Gives each stream that is due its turn with the worker, and journals the result."""

import asyncio
import time

from driftbell.engine.fitted_layout import FAMILIES
from driftbell.service.fitting.worker import FitError, Worker
from driftbell.service.ledger import Ledger
from driftbell.service.logs import Log
from driftbell.service.store.entries import Adopt

_LOOK_SECONDS = 2.0
_REST = 3.0  # times a fit's own length, so that fits take a quarter of a core at most
_LONGEST_REST = 10.0
_TURNS = 100  # before the streams are ranked again
_IDLE_SECONDS = 120.0  # after which the worker gives its memory back
_RETRY_SECONDS = 3600.0


class Fitter:
    def __init__(self, ledger: Ledger, log: Log) -> None:
        self.fits = self.failures = 0
        self.swaps = dict.fromkeys(FAMILIES, 0)
        self._ledger = ledger
        self._log = log
        self._worker = Worker()
        self._retry_at: dict[str, float] = {}
        ledger.engine.take_swaps()  # Those of the journal were reported when they happened.

    async def run(self) -> None:
        last_fit = time.monotonic()
        try:
            while True:
                for stream in self._due():
                    await self._fit(stream)
                    last_fit = time.monotonic()
                self._report_swaps()
                if time.monotonic() - last_fit > _IDLE_SECONDS:
                    await self._worker.stop()
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            await self._worker.stop()

    def _due(self) -> list[str]:
        now = time.monotonic()
        self._retry_at = {name: at for name, at in self._retry_at.items() if at > now}
        due = self._ledger.engine.streams_to_fit()
        return [stream for stream in due if stream not in self._retry_at][:_TURNS]

    async def _fit(self, stream: str) -> None:
        job = self._ledger.engine.fit_job(stream)
        if job is None or self._ledger.writer.paused:
            return
        began = time.monotonic()
        try:
            result = await self._worker.fit(job)
        except FitError as error:
            self.failures += 1
            self._retry_at[stream] = time.monotonic() + _RETRY_SECONDS
            self._log.warning("a fit failed; the model stays", stream=stream, cause=str(error))
            await asyncio.sleep(_LONGEST_REST)
            return
        rest = min(_REST * (time.monotonic() - began), _LONGEST_REST)
        self.fits += 1
        self._ledger.submit(Adopt(result))
        await self._ledger.writer.flush()
        self._report_swaps()
        await asyncio.sleep(rest)

    def _report_swaps(self) -> None:
        for stream, model, lead in self._ledger.engine.take_swaps():
            self.swaps[model] += 1
            gain = {} if lead is None else {"log_score_gain": round(lead, 3)}
            self._log.info("changed model", stream=stream, model=model, **gain)
