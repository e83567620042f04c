"""False alarms and delays of the pattern monitor: `python -m benchmarks.patterns`."""

import numpy as np

from tests.engine.feeds import DAY, START
from tests.engine.machines import HEALTHY, cycle, fired, watch

SEEDS, DAYS, BUDGET_DAYS = 5, 120, 30


def false_alarms():
    print(f"False alarms for each one budgeted, {SEEDS} streams of {DAYS} days each")
    for name, simulate in HEALTHY.items():
        ages = []
        for seed in range(100, 100 + SEEDS):
            times, states = simulate(np.random.default_rng(seed), DAYS)
            events = watch(states, times)
            ages += [alarm.time.timestamp() - START for alarm in fired(events)]
        early = sum(age < BUDGET_DAYS * DAY for age in ages)
        overall = len(ages) / SEEDS / (DAYS / BUDGET_DAYS)
        print(f"  {name:20} {overall:5.2f} overall, {early / SEEDS:5.2f} in the first 30 days")


def delays():
    print("Readings until the alarm, median and longest of 50 streams")
    faults = {
        "reversal": (0.0, 1, lambda rng, last: cycle(rng, 300, way=-1, start=last)),
        "reversal, 10% astray": (0.1, 1, lambda rng, last: cycle(rng, 300, 4, 0.1, -1, last)),
        "reversal, 10 readings a step": (0.0, 10, lambda rng, last: cycle(rng, 99, 4, 0, -1, last)),
        "skipped step": (0.0, 1, lambda rng, last: cycle(rng, 300, start=last + 1)),
    }
    for name, (astray, hold, fault) in faults.items():
        found = []
        for seed in range(50):
            rng = np.random.default_rng(seed)
            healthy = cycle(rng, 1000 // hold, astray=astray)
            states = np.repeat(np.r_[healthy, fault(rng, healthy[-1])], hold)
            rows = [alarm.row - 999 for alarm in fired(watch(states)) if alarm.row >= 1000]
            found.append(min(rows, default=np.inf))
        print(f"  {name:30} {np.median(found):4.0f} {max(found):4.0f}")


if __name__ == "__main__":
    false_alarms()
    delays()
