"""Brings a record of any released layout up to today's, one format at a time.

For a new format, freeze the last layout as `layout1.py` does, point the last step at that copy,
and add a step.
"""

from driftbell.engine.state.migrations import from_layout1

# By the format that each starts from: its layout, and the step to the next.
STEPS = {1: (from_layout1.OLD, from_layout1.upgrade)}
