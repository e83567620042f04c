"""Runs Apprise in a process that lives only while there is something to send.

A process can be ended when its time is up, which a thread cannot. It also keeps Apprise's memory,
and its logs with URLs in them, out of the daemon. URLs reach it through a pipe, so `ps` has none.
"""

import asyncio
import subprocess
from asyncio.subprocess import DEVNULL
from collections.abc import Sequence

import msgspec

from driftbell.children import command_for
from driftbell.config.notify import Receiver
from driftbell.errors import DriftbellError, InputError
from driftbell.notify.message import Message
from driftbell.notify.senders.apprise_child import Request
from driftbell.notify.senders.failures import NotDelivered
from driftbell.runtime.child import Child

_COMMAND = command_for("driftbell.notify.senders.apprise_child")
_START_SECONDS = 120.0  # it loads some hundreds of modules, perhaps from an SD card


class AppriseProcess(Child):
    def __init__(self) -> None:
        super().__init__(_COMMAND)

    async def send(self, url: str, message: Message, seconds: float) -> None:
        try:
            cause = await self._ask(Request(url), _START_SECONDS)
            cause = cause or await self._ask(Request(url, message, seconds), seconds)
        except (OSError, asyncio.IncompleteReadError) as error:
            await self.stop()
            is_late = isinstance(error, TimeoutError)
            cause = "it does not answer in time" if is_late else "Apprise's process failed"
        if cause:
            raise NotDelivered(cause)

    async def _ask(self, request: Request, seconds: float) -> str:
        async with asyncio.timeout(seconds):
            answers = await self.ask(_line(request))
            return (await answers.readuntil()).decode().strip()


def faults_in(urls: Sequence[str]) -> list[str]:
    """What Apprise has against each URL, if anything. Nothing is sent."""
    if not urls:
        return []
    requests = b"".join(_line(Request(url)) for url in urls)
    try:
        answers = subprocess.check_output(
            _COMMAND, input=requests, stderr=DEVNULL, timeout=_START_SECONDS
        )
    except (OSError, subprocess.SubprocessError):
        raise DriftbellError("Apprise does not start: is the package apprise installed?") from None
    return answers.decode().splitlines()


def check_receivers(receivers: Sequence[Receiver]) -> None:
    urls = {index: each.address for index, each in enumerate(receivers) if each.url}
    faults = zip(urls, faults_in(list(urls.values())), strict=True)
    if mistakes := [f"notify[{index}].url: {fault}" for index, fault in faults if fault]:
        raise InputError("\n".join(mistakes))


def _line(request: Request) -> bytes:
    return msgspec.json.encode(request) + b"\n"
