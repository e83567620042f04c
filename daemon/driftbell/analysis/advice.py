"""Which model to run, and the rule that says so."""

from typing import NamedTuple

import yaml

from driftbell.analysis.contest import Contest
from driftbell.analysis.series import Series
from driftbell.config.patterns import TopicPattern
from driftbell.names import split_stream
from driftbell.stats.fitting import is_clear_lead

TITLES = {
    "dlm": "DLM",
    "arima": "regARIMA",
    "setar": "SETAR",
    "markov": "Markov chain",
    "last_value": "Last value",
    "moving_average": "Moving average",
    "brown": "Brown's smoothing",
}


class Advice(NamedTuple):
    model: str  # the family: dlm, arima, setar or markov
    reason: str
    rule: str  # YAML


def advise(series: Series, contest: Contest | None) -> Advice:
    if series.words:
        reason = "The readings are states, not numbers, so only a Markov chain applies."
        return Advice("markov", reason, _rule(series, {"kind": "category"}))
    model, reason = _winner(contest)
    return Advice(model, reason, _rule(series, {"model": model}))


def _winner(contest: Contest | None) -> tuple[str, str]:
    if contest is None or (incumbent := contest.entries.get("dlm")) is None:
        return "dlm", "The models could not be compared, so the default stands."
    leads = {}
    for family in ("arima", "setar") if contest.has_regimes else ("arima",):
        entry = contest.entries.get(family)
        if entry and entry.scores is not None and incumbent.scores is not None:
            gains = entry.scores - incumbent.scores
            if is_clear_lead(gains):
                leads[family] = float(gains.mean())
    if not leads:
        return "dlm", "No fitted model forecast held-out readings clearly better than the DLM."
    best = max(leads, key=lambda family: leads[family])
    return best, (
        f"{TITLES[best]} forecast held-out readings clearly better than the DLM, "
        f"by {leads[best]:.2f} in log score."
    )


def _rule(series: Series, settings: dict[str, object]) -> str:
    topic, field = split_stream(series.stream)
    try:
        TopicPattern(topic)
    except ValueError:  # A file's name need not be a topic.
        topic = "#"
    rule: dict[str, object] = {"topic": topic}
    rule |= {"fields": [field]} if field else {}
    rule |= settings
    rule |= {"timezone": series.settings.timezone} if series.settings.timezone else {}
    lines = []
    for key, value in rule.items():
        written = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=1e9)
        # In a config, ${NAME} stands for a variable of the environment.
        lines.append(f"{key}: {written.strip()[1:-1].replace('${', '$${')}")
    return "streams:\n  - " + "\n    ".join(lines) + "\n"
