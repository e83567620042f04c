"""One reading's way through a stream's chain and its scores."""

from driftbell.engine import chains, lifecycle, scores
from driftbell.engine.layout import CATEGORY
from driftbell.engine.sequence_layout import CHAIN_SCORE
from driftbell.kernels import Record, kernel
from driftbell.stats import cuts
from driftbell.stats.records import clear


@kernel
def _drop_pattern(stream: Record) -> None:
    lifecycle.withdraw(stream.pattern)
    clear(stream.model.pattern)


@kernel
def apply_rule(stream: Record, rule: Record) -> None:
    """Numbers that are now cut in another way start a new chain."""
    chain = stream.model.chain
    if chain.readings > 0 and chain.cut != chains.WORDS and chain.setting != rule.cut_setting:
        clear(chain)
        _drop_pattern(stream)
        stream.model.pattern.waits_until = stream.readings + rule.learning_readings
    if not rule.watch_pattern:
        lifecycle.withdraw(stream.pattern)


@kernel
def take(stream: Record, rule: Record, now: Record) -> int:
    """The reading's state, or -1 if the stream's states are not fit for the pattern monitor."""
    model, is_word = stream.model, stream.kind == CATEGORY
    chain, sums = model.chain, model.scores.sums[scores.open_period(model.scores)]
    if chain.readings == 0:
        chains.begin(chain, rule, now.value, is_word)
    state = chains.take(chain, rule, now.value, sums[CHAIN_SCORE], now.chain_room)
    if not is_word:
        scores.score_number(model.scores, sums, now.value, now.expected)
    model.scores.seen += 1
    # Edges that follow the values would turn their own moves into alarms.
    if chain.cut in (chains.WORDS, cuts.LEVELS, cuts.GIVEN):
        return state
    if model.pattern.readings > 0:
        _drop_pattern(stream)
    return -1
