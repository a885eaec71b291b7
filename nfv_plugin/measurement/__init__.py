"""From a plan to a blueprint, and from packet records to verdicts."""
