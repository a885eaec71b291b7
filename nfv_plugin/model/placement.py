"""The decisions that an algorithm makes: instances on nodes, chains on instances, hops on paths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Instance:
    """One running copy of a VNF type."""

    id: str
    type: str
    node: str


@dataclass(frozen=True, slots=True)
class Route:
    """A path of node names, and the share of a hop's traffic that takes it."""

    path: tuple[str, ...]
    share: float = 1.0


@dataclass(frozen=True, slots=True)
class Embedding:
    """Where an accepted chain runs. `hops` has one entry more than `instances`."""

    instances: tuple[str, ...]
    hops: tuple[tuple[Route, ...], ...]


@dataclass(frozen=True, kw_only=True)
class Placement:
    """What an algorithm returns. A chain that is not in `accepted` is rejected."""

    instances: tuple[Instance, ...]
    accepted: Mapping[str, Embedding]
    reasons: Mapping[str, str] | None = None
    """Why chains were rejected; `place` works out those that are missing."""
    bound: float | None = None
    """A proven upper limit on the gain of any plan."""
    stopped: str | None = None
    """Why the search ended, in a few words."""
    notes: tuple[str, ...] = ()
