"""Says what was found soon after a start or a reload, so that "no data" comes with a reason."""

import asyncio

from driftbell.config.root import Config
from driftbell.engine.engine import Engine
from driftbell.runtime.logs import Log
from driftbell.runtime.mqtt.link import Link
from driftbell.runtime.statuses import statuses_in_turns
from driftbell.service.sources.mqtt import MqttSource

_SUMMARY_AFTER = 10
_EXAMPLES = 5


async def report_startup(
    config: Config, link: Link, source: MqttSource, engine: Engine, log: Log
) -> None:
    listened = 0
    while listened < _SUMMARY_AFTER:
        await asyncio.sleep(1)
        listened += link.connected
    _summarise(config, source, engine, log)
    for rule in await _rules_without_a_match(config, source, engine):
        log.warning(
            "this rule has matched nothing so far; if its sensors have published by now, "
            "try one of their messages with `driftbell explain`",
            rule=f"streams[{rule}]",
            topic=config.streams[rule].topic,
        )


def _summarise(config: Config, source: MqttSource, engine: Engine, log: Log) -> None:
    if not source.messages:
        log.warning(
            "connected, but no message has arrived yet; check that sensors publish to this "
            "broker, and that this user may read these topics",
            topics=config.subscriptions(),
        )
        return
    found = {
        "messages": source.messages,
        "readings": source.readings,
        "streams": len(engine),
        "examples": [status.stream for status in engine.statuses(0, min(_EXAMPLES, len(engine)))],
        "skipped": {reason: count for reason, count in source.dropped.items() if count},
    }
    if len(engine):
        log.info("found so far", **found)
    else:
        log.warning(
            "messages arrive, but none holds a reading; `driftbell explain` says why",
            **found,
            first_skipped=source.skips.examples,
        )


async def _rules_without_a_match(config: Config, source: MqttSource, engine: Engine) -> list[int]:
    """A rule with a stream from before the restart is right, however slow its sensor is."""
    watching = {index for index, rule in enumerate(config.streams) if rule.ignore is not True}
    unmatched = watching - source.rules_matched
    async for statuses in statuses_in_turns(engine):
        if not unmatched:
            break
        matches = (config.match_stream(status.stream) for status in statuses)
        unmatched -= {match.rule for match in matches if match}
    return sorted(unmatched)
