"""The plans and results that nfvplace saves."""
