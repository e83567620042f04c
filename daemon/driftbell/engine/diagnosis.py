"""Names an episode, and decides whether the operator hears of it."""

import math

from driftbell.engine import channels as ch
from driftbell.engine import lifecycle
from driftbell.kernels import Record, kernel
from driftbell.stats import cuscore, signatures
from driftbell.stats.kalman import LEVEL
from driftbell.stats.signatures import AUTOCORRELATION, DRIFT, LEVEL_SHIFT, VARIANCE, WINDOW

_SUDDEN = 10.0  # the evidence that a shape needs to explain what a slow channel found


@kernel
def load_errors(stream: Record, now: Record, first: int) -> int:
    """Put the standardised errors from reading `first` on in the scratch, and count them."""
    count = stream.readings + 1 - first
    for i in range(count):
        now.scratch[i] = stream.recent.unmended[(first + i) % WINDOW] / stream.model.episode.sigma
    return int(count)


@kernel
def diagnose(stream: Record, now: Record) -> None:
    """Bring the episode's finding up to date, while its start is still among recent readings."""
    episode, fits, fc = stream.model.episode, now.fits, stream.model.forecaster
    finding = episode.finding
    first = max(episode.earliest, stream.readings + 1 - WINDOW)
    if first > episode.earliest and finding.open:
        if finding.kind == DRIFT:
            finding.size += fc.dlm.m[LEVEL] - episode.level
            episode.level = fc.dlm.m[LEVEL]
        return
    count = load_errors(stream, now, first)
    incumbent = finding.kind if finding.open else -1
    latest = max(episode.opened - first, 0)
    kind = signatures.diagnose(fits, episode.model, now.scratch, count, latest, incumbent)
    onset, size = (first + fits.onset[kind]) % WINDOW, fits.size[kind]
    finding.evidence, finding.reference = fits.evidence[kind], episode.sigma
    finding.note = lifecycle.MISSED_ROUTINE if episode.missed_routine else lifecycle.PLAIN
    if episode.channel >= ch.ABOVE_USUAL and finding.evidence < _SUDDEN:
        if incumbent != lifecycle.OUT_OF_RANGE:
            _name_slow_departure(stream, now)
        finding.evidence = math.nan
        finding.reference = now.value - finding.size if finding.open else finding.reference
        finding.note = lifecycle.PLAIN if episode.channel >= ch.ABOVE_RANGE else lifecycle.OFF_USUAL
    else:
        if kind == VARIANCE:
            size = (size - 1) * episode.sigma
        elif kind != AUTOCORRELATION:
            size *= episode.sigma
        finding.kind, finding.size = kind, size
        finding.onset, finding.onset_row = stream.recent.time[onset], stream.recent.row[onset]
    finding.open, finding.direction = True, 1 if finding.size > 0 else -1
    episode.level = fc.dlm.m[LEVEL]


@kernel
def _name_slow_departure(stream: Record, now: Record) -> None:
    fc, monitors = stream.model.forecaster, stream.model.monitors
    episode = stream.model.episode
    usual = monitors.centre if episode.channel >= ch.ABOVE_RANGE else monitors.baseline + fc.cycle
    finding = episode.finding
    finding.kind, finding.size = lifecycle.OUT_OF_RANGE, now.value - fc.origin - usual
    finding.onset, finding.onset_row = now.time, now.row


@kernel
def lasting_size(finding: Record) -> float:
    lasting = finding.kind in (LEVEL_SHIFT, DRIFT)
    return float(finding.size) if finding.open and lasting else 0.0


@kernel
def _matters(episode: Record, rule: Record) -> bool:
    finding = episode.finding
    if finding.direction * rule.direction < 0:
        return False
    size = episode.sigma if finding.kind == AUTOCORRELATION else abs(finding.size)
    # Small lasting changes that went unreported add up.
    if lasting_size(finding) != 0:
        size = max(size, abs(finding.size + episode.unreported))
    return bool(size >= rule.min_change)


@kernel
def report(stream: Record, rule: Record, now: Record) -> None:
    """Fire or update the stream's alarm with the finding, if the operator wants such changes."""
    episode, alarm = stream.model.episode, stream.change
    finding = episode.finding
    if not alarm.open and not (episode.wanted and _matters(episode, rule)):
        return
    lifecycle.sound(alarm, stream.readings, now.time, finding.kind, finding.critical)
    alarm.direction, alarm.size = finding.direction, finding.size
    alarm.onset, alarm.onset_row = finding.onset, finding.onset_row
    alarm.reference, alarm.note = finding.reference, finding.note
    if episode.decisive_evidence > 0:
        alarm.evidence = episode.decisive_evidence
        alarm.conditional_error = cuscore.conditional_error(alarm.evidence)
    else:
        alarm.evidence = finding.evidence
