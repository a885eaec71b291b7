"""Random draws that depend on the state alone, so that a seed gives one plan on any thread."""

from __future__ import annotations

import numpy as np

from emulation.jit import loop
from nfv_plugin.placement.engine.kernel.state import State

# Knuth's 64-bit linear congruential generator. Only its high bits are used.
_MULTIPLIER = np.uint64(6364136223846793005)
_INCREMENT = np.uint64(1442695040888963407)
_DROPPED_BITS = np.uint64(24)


@loop
def uniform(s: State) -> float:
    """A number from 0 up to 1."""
    bits = np.uint64(s.run.random) * _MULTIPLIER + _INCREMENT
    s.run.random = np.int64(bits)
    return np.int64(bits >> _DROPPED_BITS) * 2.0**-40  # type: ignore[return-value]


@loop
def below(s: State, count: int) -> int:
    """A whole number from 0 up to `count`."""
    return int(uniform(s) * count)
