"""From an MQTT message to its readings."""

import math
from typing import NamedTuple

from driftbell.config.root import Config
from driftbell.config.routing import Route
from driftbell.decode.conventions.topics import Traits, topic_clutter, topic_traits
from driftbell.decode.fields.collector import Collector
from driftbell.decode.fields.dialect import Dialect
from driftbell.decode.fields.field_plan import PlanCount, Source
from driftbell.decode.fields.objections import asks, clutter_skip
from driftbell.decode.fields.paths import LONGEST_NAME
from driftbell.decode.formats.detect import read_payload
from driftbell.decode.formats.sparkplug import wire
from driftbell.decode.formats.sparkplug.births import remember_birth, silenced_by
from driftbell.decode.memory import Memory
from driftbell.decode.results import Decoded, Reason, Refusal, Skip, skip
from driftbell.decode.templates import Templates
from driftbell.readings import Reading
from driftbell.sparkplug_topics import NAMESPACE, Address, address_of

_LONGEST_TOPIC = 2 * LONGEST_NAME
_PLANS_PER_STREAM = 4  # A message has clutter and nesting beside its readings.
_FEWEST_PLANS = 20_000
_EMPTY = skip("", Reason.EMPTY, "the message holds no values")
_DEATH = skip("", Reason.NOT_A_SENSOR, "it is a Sparkplug B death, and makes its streams silent")


class _TopicPlan(NamedTuple):
    """What to do with the messages of a topic.

    Topics that are alike share one: a plan each would lengthen the garbage collector's pauses.
    """

    sources: tuple[Source, ...]
    rules: tuple[int, ...]  # those whose topic matches, in the order of the field plans' bits
    refusal: Skip | None = None
    sparkplug: Address | None = None  # of a birth or a death


class Decoder:
    """Reads messages under one config. A result depends only on the arguments and the memory."""

    def __init__(self, config: Config, real_topics: bool = True) -> None:
        """Where a file's name stands in for the topic, `log` or `config` says nothing of it."""
        self.memory = Memory()  # A caller with a store puts its own here.
        self._config = config
        self._real_topics = real_topics
        self._capacity = config.capacity
        self._largest = config.capacity.payload_bytes
        self._most_fields = config.capacity.fields
        self._most_plans = max(_PLANS_PER_STREAM * config.capacity.streams, _FEWEST_PLANS)
        self._plans: dict[str, _TopicPlan] = {}
        self._shared: dict[tuple[object, ...], _TopicPlan] = {}
        self._count = PlanCount()
        self._templates = Templates(self._count)

    def decode(
        self, topic: str, payload: bytes, received: float | None, retained: bool = False
    ) -> Decoded:
        """Never raises. `received` is None only for a recording that kept no arrival times."""
        if len(payload) <= self._largest and (
            decoded := self._templates.read(topic, payload, received, retained, self.memory)
        ):
            return decoded
        return self._decode_fully(topic, payload, received, retained)

    def _decode_fully(
        self, topic: str, payload: bytes, received: float | None, retained: bool
    ) -> Decoded:
        if self._count.plans > self._most_plans:
            self._plans.clear()
            self._shared.clear()
            self._count.plans = 0
            self._templates = Templates(self._count)
        sources, rules, refusal, sparkplug = self._plans.get(topic) or self._plan(topic)
        if refusal is not None:
            return Decoded([], [refusal], rules)
        size = len(payload)
        if size > self._largest:
            detail = f"the payload has {size} bytes, over {self._largest} (capacity.payload_bytes)"
            return Decoded([], [skip("", Reason.TOO_LARGE, detail)])
        if sparkplug:
            return self._birth_or_death(sparkplug, payload, received, retained)
        collector = Collector(self._capacity, self.memory, topic, received, retained, [], [])
        if size > self._most_fields:
            collector.fields = set()
        while True:
            for source in sources:
                before = len(collector.readings)
                try:
                    read_payload(collector, source, payload)
                except (Refusal, RecursionError) as error:
                    _refuse(collector, before, error)
                if source.dialect.names_time and not collector.time_rejected:
                    _note_missing_time(collector, source, before)
            if not collector.must_reread or collector.is_rereading:
                break
            collector.start_again()
        readings, skipped = collector.readings, collector.skipped
        if collector.unordered or len(sources) > 1:
            arrival = math.inf if received is None else received
            readings.sort(key=lambda reading: reading.time or arrival)
            skipped = list(dict.fromkeys(skipped))
        if not readings and not skipped:
            skipped.append(_EMPTY)
        if len(rules) > 1 or not collector.rule_bits:
            rules = tuple(rule for bit, rule in enumerate(rules) if collector.rule_bits >> bit & 1)
        if collector.units:
            collector.descriptions = collector.units | (collector.descriptions or {})
        rejected = collector.time_rejected
        decoded = Decoded(
            readings,
            skipped,
            rules,
            rejected if rejected and _untimed(readings) else None,
            collector.descriptions,
            (),
            collector.renaming,
            collector.vouched,
        )
        if readings and len(sources) == 1:
            self._templates.learn(topic, payload, sources[0].root, decoded)
        return decoded

    def _birth_or_death(
        self, address: Address, payload: bytes, received: float | None, retained: bool
    ) -> Decoded:
        """A birth's values belong to the streams of the data that follow it."""
        message = None
        try:
            message = wire.parse(payload, self._largest)
        except Refusal as refused:
            if address.verb == "BIRTH":
                return Decoded([], [refused.skip])
        if address.verb == "DEATH":
            offline = () if retained else silenced_by(self.memory, address, message)
            return Decoded([], [_DEATH], offline=offline)
        if not payload:  # A retained one has been cleared.
            return Decoded([], [_EMPTY])
        remember_birth(self.memory, address, message)
        return self.decode(address.topic("DATA"), payload, received, retained)

    def _plan(self, topic: str) -> _TopicPlan:
        if len(topic) > _LONGEST_TOPIC:
            return _refusing(Reason.TOO_LARGE, f"the topic is over {_LONGEST_TOPIC} characters")
        self._count.plans += 1
        plan = self._work_out(topic)
        if plan.refusal:
            plan = self._shared.setdefault(plan, plan)
        self._plans[topic] = plan
        return plan

    def _work_out(self, topic: str) -> _TopicPlan:
        if not topic or "#" in topic:
            return _refusing(Reason.MALFORMED, "a published topic cannot be empty or hold a #")
        address = address_of(topic)
        if address and address.verb in ("BIRTH", "DEATH"):
            return _TopicPlan((), (), sparkplug=address)
        routes, prefix = self._config.router.for_topic(topic), self._config.mqtt.prefix
        clutter = topic_clutter(topic, prefix) if self._real_topics and not address else ()
        if not routes:
            if clutter and clutter[0].reason == Reason.OWN_TOPIC:
                return _TopicPlan((), (), clutter_skip("", clutter))
            return _refusing(Reason.NO_RULE, "no rule matches this topic")
        rules = tuple(route.rule for route in routes if route.rule is not None)
        if _takes_all(routes[0]) and routes[0].settings.ignore is True:
            return _TopicPlan(
                (), rules[:1], skip("", Reason.IGNORED, "the config ignores this topic")
            )
        if NAMESPACE in topic.split("/") and not (address and address.verb == "DATA"):
            detail = "it is a Sparkplug B command or the state of a host, and not data or a birth"
            return _refusing(Reason.NOT_A_SENSOR, detail)
        if topic.startswith(f"{prefix}/alarms/{prefix}/"):
            return _refusing(Reason.OWN_TOPIC, "alarms about alarms would feed on themselves")
        if not any(asks(route, clutter) for route in routes):
            return _TopicPlan((), (), clutter_skip("", clutter))
        traits = topic_traits(topic, clutter)
        alike = (traits, *map(id, routes))  # The config keeps its routes alive.
        plan = self._shared.get(alike) or _TopicPlan(self._sources(traits, routes), rules)
        if all(route.topic.filter != topic for route in routes):  # or no other topic is like it
            self._shared[alike] = plan
        return plan

    def _sources(self, traits: Traits, routes: list[Route]) -> tuple[Source, ...]:
        # No field gets past the first rule that takes them all.
        last = next((at for at, route in enumerate(routes) if _takes_all(route)), len(routes))
        dialects = (Dialect.of(route.settings, traits.family) for route in routes[: last + 1])
        return tuple(Source(traits, routes, each, self._count) for each in dict.fromkeys(dialects))


def _takes_all(route: Route) -> bool:
    return route.fields is None and route.where is None


def _refuse(collector: Collector, first: int, error: Refusal | RecursionError) -> None:
    del collector.readings[first:]
    if not first:
        collector.skipped.clear()
    collector.skipped.append((error if isinstance(error, Refusal) else collector.too_deep()).skip)


def _refusing(reason: Reason, detail: str) -> _TopicPlan:
    return _TopicPlan((), (), skip("", reason, detail))


def _untimed(readings: list[Reading]) -> bool:
    return any(reading.time is None for reading in readings)


def _note_missing_time(collector: Collector, source: Source, first: int) -> None:
    if _untimed(collector.readings[first:]):
        collector.time_rejected = f"the message has no member {source.dialect.time!r} for its time"
