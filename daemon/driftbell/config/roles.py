"""What a stream is for, by its settings, by what its device says, and lastly by its name."""

import math
import re
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from driftbell.config.streams import StreamSettings
from driftbell.devices import Description
from driftbell.names import split_stream, words_of

LOW_BATTERY = "a low battery"
# No battery that a sensor runs on has so many volts, so a figure that has been above is a share.
_MOST_VOLTS = 60.0


class Role(NamedTuple):
    full_turn: float = 0.0  # of an angle
    is_diagnostic: bool = False
    bad_states: frozenset[str] = frozenset()  # in lower case, and numbers as `state_of` has them
    trouble: str = ""  # what a bad state means, where it was recognised and not set
    highest_state: float = math.inf  # A sensor that has been higher measures, and has no states.
    percent_above: float = math.inf  # a battery's figure is its charge once it has been so high

    @property
    def has_bad_numbers(self) -> bool:
        return any(state.lstrip("-")[:1].isdigit() for state in self.bad_states)


PLAIN = Role()


def state_of(value: float | str) -> str:
    return value.lower() if isinstance(value, str) else f"{value:.15g}"


def role_of(stream: str, settings: StreamSettings, description: Description | None) -> Role:
    said = description or Description()
    unit = said.unit or settings.unit or ("%" if _KNOWN_CHARGES.search(stream) else None)
    role = _as_described(said) or _as_named(*_subject(stream), unit, said.device_class)
    if said.is_diagnostic and not role.trouble:
        role = role._replace(is_diagnostic=True)
    if settings.kind != "auto":
        role = role._replace(full_turn=_full_turn(unit) if settings.kind == "angle" else 0.0)
    if settings.bad_states is not None:
        states = frozenset(map(state_of, settings.bad_states))
        return Role(role.full_turn, role.is_diagnostic and not states, states)
    # An operator who sets limits on a battery has said that it matters, and when it is low.
    return Role(role.full_turn) if settings.limits and role.is_diagnostic else role


def give_same_roles(one: StreamSettings, other: StreamSettings) -> bool:
    read = attrgetter("unit", "kind", "bad_states", "limits")
    return bool(read(one) == read(other))


def _states(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ON = _states("true on yes 1")
_ALARMING = _ON | _states("alarm alert detected triggered active wet leak flood smoke mild heavy")
_HAZARD_CLASSES = {
    "moisture": "a leak",
    "smoke": "smoke",
    "gas": "gas",
    "carbon_monoxide": "carbon monoxide",
}
_HAZARD_NAMES = {
    **dict.fromkeys(("gasleak", "gasleakage", "gas"), "gas"),
    **dict.fromkeys(("leak", "leakage", "waterleak", "flood", "flooding", "water"), "a leak"),
    **dict.fromkeys(("carbonmonoxide", "co"), "carbon monoxide"),
    "smoke": "smoke",
    "fire": "fire",
}
# These also name meters, valves and lamps, so more must speak for a detector.
_AMBIGUOUS = _states("gas flood water co fire")
_DETECTING = _states("alarm detected detector")
_VAGUE = _DETECTING | _states("sensor state status value val v")
_SWITCHES = _states("light lights switch relay valve fan input_boolean automation")

_BATTERY = _states("battery batt bat vbat vbatt batv battv")
_CHARGE = _states("percent percentage pct level remaining")
_OF_A_BATTERY = _BATTERY | _CHARGE | _states("voltage volts volt mv low ok")
_KNOWN_CHARGES = re.compile(r"^(zigbee2mqtt|z2m|shellies)\w*/.*[#/]battery$")
_DIAGNOSTIC = re.compile(
    r"(^| )(link ?quality|lqi|rssi|snr|rsrp|rsrq|uptime|heap|signal (strength|quality|level)"
    r"|wi ?fi (signal|quality|strength))( |$)"
)
_ANGLE = re.compile(
    r"(^| )((wind|gust) ?(\w+ )?(dir|direction|bearing|angle|deg|degrees?|vane)|wdir"
    r"|heading|azimuth|yaw|course over ground)"
    r"( (deg|degrees?|rad|true|magnetic|apparent|avg\w*|average|mean|last|scalar|m|min))*$"
)


def _full_turn(unit: str | None) -> float:
    return math.tau if (unit or "").lower().startswith("rad") else 360.0


def _as_described(said: Description) -> Role | None:
    """The classes of hazards also serve meters, so only a sensor with an on state counts."""
    on = None if said.on_state is None else frozenset({state_of(said.on_state)})
    if on and said.device_class in _HAZARD_CLASSES:
        return Role(bad_states=on, trouble=_HAZARD_CLASSES[said.device_class])
    if said.device_class == "battery":
        if on:
            return Role(is_diagnostic=True, bad_states=on, trouble=LOW_BATTERY)
        return Role(is_diagnostic=True, trouble=LOW_BATTERY, percent_above=-math.inf)
    if said.device_class == "signal_strength":
        return Role(is_diagnostic=True)
    return Role(_full_turn(said.unit)) if said.device_class == "wind_direction" else None


def _subject(stream: str) -> tuple[tuple[str, ...], bool]:
    """The words of the last part of a name that says anything, and whether it is a switch's."""
    topic, field = split_stream(stream)
    levels = topic.split("/")
    words: tuple[str, ...] = ()
    for part in reversed([*levels, field]):
        words = words_of(part) + words
        if _telling(words):
            break
    return words, not _SWITCHES.isdisjoint(levels)


def _telling(words: tuple[str, ...]) -> list[str]:
    return [word for word in words if word not in _VAGUE and not word.isdigit()]


@lru_cache(maxsize=4096)
def _as_named(words: tuple[str, ...], is_switch: bool, unit: str | None, known: str | None) -> Role:
    telling = _telling(words)
    if not (is_switch or known) and (hazard := _hazard(words, telling)):
        return hazard
    if battery := _battery(telling, unit):
        return battery
    if _ANGLE.search(" ".join(telling)):
        return Role(_full_turn(unit or words[-1]))
    return Role(is_diagnostic=True) if _DIAGNOSTIC.search(" ".join(telling)) else PLAIN


def _hazard(words: tuple[str, ...], telling: list[str]) -> Role | None:
    endings = ("".join(telling[-2:]), "".join(telling[-1:]))
    name = next((ending for ending in endings if ending in _HAZARD_NAMES), None)
    if name is None or "no" in words or "not" in words:
        return None
    trouble = _HAZARD_NAMES[name]
    if name == "water" and len(telling) > 1:  # such as `low_water_alarm`
        return None
    if name not in _AMBIGUOUS or not _DETECTING.isdisjoint(words):
        return Role(bad_states=_ALARMING, trouble=trouble, highest_state=1)
    if name in ("gas", "flood") and len(telling) == 1:  # as Zigbee2MQTT and Shelly have them
        return Role(bad_states=_ALARMING - _ON - {"active"} | {"true"}, trouble=trouble)
    return None


def _battery(telling: list[str], unit: str | None) -> Role | None:
    """A battery's power, current and temperature are measurements like any other."""
    ending: set[str] = set()
    for word in reversed(telling):
        if word not in _OF_A_BATTERY:
            break
        ending.add(word)
    if _BATTERY.isdisjoint(ending):
        return None
    battery = Role(is_diagnostic=True, trouble=LOW_BATTERY, highest_state=1)
    if "low" in ending:
        return battery._replace(bad_states=_ON | {"low"})
    if "ok" in ending:
        return battery._replace(bad_states=_states("false off no 0"))
    is_percent = unit == "%" or not ending.isdisjoint({"percent", "percentage", "pct"})
    is_voltage = unit in ("V", "mV") or not ending <= _CHARGE | {"battery", "batt", "bat"}
    above = -math.inf if is_percent else math.inf if is_voltage else _MOST_VOLTS
    return battery._replace(bad_states=_states("low critical empty"), percent_above=above)
