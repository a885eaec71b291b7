"""Single packets beside their twins, which a tail needs and batch means cannot give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulation.queues import Floats

SEQUENCE_BITS = 44
MOST_KEPT, LEAST_ROOM, MOST_ROOM = 2_000_000, 20_000, 200_000
"""Packets: of all flows together, and what one flow's part of that may be."""
PAIR = np.dtype([("identity", "i8"), ("delay_s", "f8"), ("inside_s", "f8"), ("twin_s", "f8")])
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def identity(records: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray(records["flow"] << SEQUENCE_BITS | records["sequence"])


@dataclass(frozen=True)
class Pairs:
    chunks: tuple[NDArray[Any], ...] = ()
    """Laid out as `PAIR`, and never changed."""

    @cached_property
    def table(self) -> NDArray[Any]:
        """By flow, and then in order of sending."""
        table = np.concatenate([np.zeros(0, PAIR), *self.chunks])
        return table[np.argsort(table["identity"], kind="stable")]

    def of(self, flow: int) -> NDArray[Any]:
        ends = np.searchsorted(self._identities, np.array([flow, flow + 1]) << SEQUENCE_BITS)
        return self.table[slice(*ends)]

    def copy(self) -> Pairs:
        """With a table of its own, for `note` to change."""
        return replace(self)

    def note(self, twins: NDArray[Any]) -> None:
        """Take these records of another twin in place of the packets' old twins."""
        wanted = identity(twins)
        places = np.searchsorted(self._identities, wanted)
        found = np.flatnonzero(places < len(self.table))
        found = found[self._identities[places[found]] == wanted[found]]
        self.table["twin_s"][places[found]] = twins["delay_s"][found]

    @cached_property
    def _identities(self) -> NDArray[np.int64]:
        return np.ascontiguousarray(self.table["identity"])


class Sampler:
    """Keeps each flow's packets, or once they are too many, a share of them from the whole run."""

    def __init__(self, flows: int) -> None:
        self._room = min(max(MOST_KEPT // flows, LEAST_ROOM), MOST_ROOM)
        self._shares, self._counts = np.ones(flows), np.zeros(flows, np.int64)
        self._chunks: list[NDArray[Any]] = []

    def add(self, twins: NDArray[Any], delays_s: Floats, inside_s: Floats | float = 0.0) -> None:
        pairs = np.zeros(len(twins), PAIR)
        pairs["identity"], pairs["twin_s"] = identity(twins), twins["delay_s"]
        pairs["delay_s"], pairs["inside_s"] = delays_s, inside_s
        self._keep(pairs)
        while (self._counts > self._room).any():
            self._shares[self._counts > 0.9 * self._room] /= 2
            pairs, self._chunks, self._counts[:] = np.concatenate(self._chunks), [], 0
            self._keep(pairs)

    def pairs(self) -> Pairs:
        return Pairs(tuple(self._chunks))

    def _keep(self, pairs: NDArray[Any]) -> None:
        # By a hash, since taking every nth packet could miss a fault that strikes every nth.
        mixed = pairs["identity"].astype(np.uint64) * GOLDEN
        lots = ((mixed ^ (mixed >> np.uint64(32))) * GOLDEN) / 2.0**64
        kept = pairs[lots <= self._shares[pairs["identity"] >> SEQUENCE_BITS]]
        if len(kept):
            self._chunks.append(kept)
            self._counts += np.bincount(kept["identity"] >> SEQUENCE_BITS, minlength=len(self._counts))
