"""Seeded deployments with faults of known effect. The tests run a few, and scripts/bench-verdicts many."""
