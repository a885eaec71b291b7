"""Attributes that look like values we need, but whose meaning or unit the file does not give."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from nfv_plugin.formats.syntax.names import Meaning
from nfv_plugin.formats.topology.vocabulary import IGNORE, Declared


@dataclass
class Doubt:
    kind: str
    """`node` or `link`."""
    attribute: str
    label: str
    """The attribute's name in `network.attributes`."""
    guess: Meaning
    fault: str
    """To follow the attribute's name in a sentence."""
    line: int | None
    places: list[tuple[str, ...]] = field(default_factory=list)
    """The name of each node, or the ends of each link, that has it and no other value for its key."""

    @property
    def key(self) -> str:
        """The key of a scenario that it would give."""
        return gives(self.guess.key)

    def __str__(self) -> str:
        return f"the {self.kind}s' {self.attribute}, which {self.fault}"


def gives(key: str) -> str:
    """A length and a round trip each give a delay."""
    return "delay" if key in ("length", "rtt") else key


def question(doubts: Collection[Doubt], declared: Declared, source: str) -> str:
    """Why reading cannot go on, ending in the line that settles it."""
    lines = [doubt.line for doubt in doubts if doubt.line]
    place = f"{source}, line {min(lines)}" if lines and source else source
    return (
        f"cannot read {', or '.join(map(str, doubts))}{f' in {place}' if place else ''}; "
        f"check each meaning and unit in this line, or write {IGNORE}, "
        "then add it under network or give it to --attributes: "
        f"{line_for(doubts, declared)}"
    )


def line_for(doubts: Iterable[Doubt], declared: Declared) -> str:
    """`attributes: {...}`, ready to paste."""
    return declared.line_with({doubt.label: doubt.guess for doubt in doubts})
