"""Rows of cells, from CSV text with any usual separator or from a workbook."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import Problems, check_limit, refusal, some
from nfv_plugin.formats.syntax.text import Source, Text
from nfv_plugin.formats.syntax.workbook import read_workbook

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 50

Record = tuple[int, list[str]]
"""A row's line, and its cells."""


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a text as one separator would split it. Empty rows are left out."""

    title: str
    separator: str
    head: list[Record]
    """The first rows, among which the header is."""
    records: Callable[[], Iterator[Record]]


def read_sheets(source: Source, rows: str, limit: int) -> list[Sheet]:
    """Each table that the file may hold. `limit` is on its `rows`."""
    if not isinstance(source, Text):
        return [
            Sheet(title, "", records[:HEADER_WITHIN_ROWS], records.__iter__)
            for title, records in read_workbook(source).items()
        ]
    if source.content.count("\n") > 10 * limit:
        raise refusal(source.path, limits.too_many(rows, limit))
    check_limit(source.path, "values", sum(map(source.content.count, SEPARATORS)), limits.VALUES)
    return [split_text(source, separator) for separator in SEPARATORS]


def split_text(text: Text, separator: str) -> Sheet:
    """The text as a table with this separator."""
    head = list(islice(_records(text, separator, strict=False), HEADER_WITHIN_ROWS))
    return Sheet("", separator, head, partial(_records, text, separator, strict=True))


def note_choice(problems: Problems, source: Source, chosen: Sheet, sheets: list[Sheet]) -> None:
    """Name the sheets of a workbook that are not read."""
    if others := [sheet.title for sheet in sheets if sheet.title != chosen.title]:
        problems.assume(
            f"Read the sheet {chosen.title} of {source.path.name}, and passed over {some(others, 50)}."
        )


def is_comment(cells: list[str]) -> bool:
    """`#1` may be a name, if the row has more."""
    return cells[0].startswith("#") and (cells[0][:2] == "# " or not any(cells[1:]))


def _records(text: Text, separator: str, *, strict: bool) -> Iterator[Record]:
    # The strict reader catches a quote left open, but also refuses harmless spaces after a closing one.
    content = (
        re.sub(f'(?m)" +(?={re.escape(separator)}|$)', '"', text.content)
        if strict
        else text.content[:200_000]
    )
    lines = (match[0] for match in re.finditer(".*\n|.+", content))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(stripped := [cell.strip() for cell in cells]):
                yield line, stripped
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise refusal(text.path, f"not valid CSV: {error}; check the quotes in this row", line) from None
