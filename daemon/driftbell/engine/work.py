"""What kernels share while they take one reading. None of it is state."""

from driftbell.engine.layout import BLOCKS
from driftbell.engine.reasons import DROP_REASONS
from driftbell.engine.sequence_layout import CHAIN_ROOM
from driftbell.stats import rolling_acf
from driftbell.stats.records import REAL, WHOLE, layout
from driftbell.stats.signatures import FITS, WINDOW

TALLY = layout(
    events=WHOLE,
    taken=WHOLE,
    failed=WHOLE,  # a slot or -1, as is the next
    unweighted=WHOLE,
    dropped=(WHOLE, len(DROP_REASONS)),
)

NOW = layout(
    tally=TALLY,
    deaf=REAL,  # seconds for which we have not listened, in all
    slot=WHOLE,
    marks=WHOLE,
    time=REAL,
    received=REAL,
    clock=REAL,  # local time
    row=WHOLE,
    value=REAL,
    expected=REAL,
    scratch=(REAL, max(WINDOW, BLOCKS)),
    fits=FITS,
    chain_room=CHAIN_ROOM,
    acf_room=rolling_acf.ROOM,
)
