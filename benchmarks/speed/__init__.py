"""driftbell's speed beside its peers. docs/performance.md explains the figures."""
