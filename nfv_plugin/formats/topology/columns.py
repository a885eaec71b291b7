"""Formats whose rows are words with spaces between them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import check_limit, refusal, shown
from nfv_plugin.formats.syntax.sheets import Record
from nfv_plugin.formats.syntax.text import Text


def records(text: Text) -> Iterator[Record]:
    """The words of each line that has any, without `# comments`."""
    if text.content.count("\n") > 10 * limits.LINKS:
        raise refusal(text.path, limits.too_many("links", limits.LINKS))
    check_limit(text.path, "values", text.content.count(" ") + text.content.count("\t"), limits.VALUES)
    for line, content in enumerate(text.content.split("\n"), 1):
        if words := re.split(r"(?<!\S)#", content, maxsplit=1)[0].split():
            yield line, words


def sections(text: Text, nodes_word: str, edges_word: str) -> tuple[list[Record], list[Record]]:
    """The rows under the two words. Each list starts with the word's own row."""
    found: dict[str, list[Record]] = {}
    rows: list[Record] = []
    for line, words in records(text):
        word = re.split(r"[:(]", words[0])[0].lower()
        if word in (nodes_word.lower(), edges_word.lower()) and word not in found:
            rows = found[word] = []
        rows.append((line, words))
        what, limit = ("links", limits.LINKS) if edges_word.lower() in found else ("nodes", limits.NODES)
        if len(rows) > limit + 2:
            raise refusal(text.path, limits.too_many(what, limit))
    for word in (nodes_word, edges_word):
        if word.lower() not in found:
            raise refusal(text.path, f"there is no {word} section; the file may be cut short")
    return found[nodes_word.lower()], found[edges_word.lower()]


def check_length(text: Text, title: Record, rows: Sequence[Record]) -> None:
    """Refuse a section whose title gives another number of rows than it has."""
    line, words = title
    if (count := re.search(r"\d{1,18}", " ".join(words))) and int(count[0]) != len(rows):
        fix = "correct the number, or check that the file is whole"
        raise refusal(text.path, f"{shown(' '.join(words))} is followed by {len(rows)} rows; {fix}", line)


def named(text: Text, row: Record, headings: Sequence[str], least: int) -> dict[str, str]:
    """A row's words by their headings, of which it must have the first `least`."""
    line, words = row
    if not least <= len(words) <= len(headings):
        message = f"cannot read {shown(' '.join(words))}; a row here is {' '.join(headings)}"
        raise refusal(text.path, message, line)
    return dict(zip(headings, words, strict=False))
