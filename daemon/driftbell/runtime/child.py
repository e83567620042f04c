"""A process that answers questions on its pipes. It starts when it is first asked."""

import asyncio
import contextlib
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import Sequence


class Child:
    def __init__(self, command: Sequence[str]) -> None:
        self._command = command
        self._process: Process | None = None

    @property
    def has_started(self) -> bool:
        return self._process is not None

    async def ask(self, question: bytes) -> asyncio.StreamReader:
        """Gives what to read the answer from."""
        # In a session of its own, so that Ctrl-C reaches only the daemon.
        process = self._process = self._process or await asyncio.create_subprocess_exec(
            *self._command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, start_new_session=True
        )
        assert process.stdin and process.stdout
        process.stdin.write(question)
        await process.stdin.drain()
        return process.stdout

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
