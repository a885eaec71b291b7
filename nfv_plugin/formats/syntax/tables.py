"""CSV as spreadsheets save it: any usual separator, title rows, units in the header, decimal commas."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import BadValue, Problems, nearest, refusal, shown, some
from nfv_plugin.formats.syntax.text import Text
from nfv_plugin.formats.units import EITHER_WAY, split_quantity

SEPARATORS = ",;\t|"
HEADER_WITHIN_ROWS = 50
_HEADING = re.compile(r"(.+?)(?:\s*[(\[](.+)[)\]]|(?:\s+in\s+|[\s_,]+)([^\s_]+))")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The columns of one kind of table."""

    rows: str
    """What a row is, in the plural."""
    limit: int
    headings: Mapping[str, str]
    """For each key, its other headings, separated by commas."""
    required: Collection[str]
    numeric: Collection[str]


@dataclass(frozen=True, slots=True)
class Row:
    """The filled cells of a row, by key. A number has a decimal point and its column's unit."""

    line: int
    cells: dict[str, str]


@dataclass(frozen=True)
class _Header:
    separator: str
    line: int
    cells: list[str]
    columns: dict[int, tuple[str, str]]
    """The key and the unit of each known column."""


def read_table(problems: Problems, text: Text, layout: Layout) -> list[Row]:
    """The rows under the header. A row that cannot be read is filed as a problem and left out."""
    if text.content.count("\n") > 10 * layout.limit:
        raise refusal(text.path, limits.too_many(layout.rows, layout.limit))
    if sum(map(text.content.count, SEPARATORS)) > limits.VALUES:
        raise refusal(text.path, limits.too_many("values", limits.VALUES))
    header = _find_header(text, layout)
    _check_header(problems, text, header, layout)
    rows = list(islice(_rows(problems, text, header), layout.limit + 1))
    if len(rows) > layout.limit:
        raise refusal(text.path, limits.too_many(layout.rows, layout.limit))
    units = {key: unit for key, unit in header.columns.values() if key in layout.numeric}
    mark = _decimal_mark(rows, units)
    return [row for row in rows if _tidy_numbers(problems, row, units, mark, header.separator)]


def fold(heading: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", heading.casefold())


def split_heading(heading: str, keys: Mapping[str, str]) -> tuple[str, str] | None:
    """The key and the unit in `Rate (pps)` or `max_delay_ms`. `keys` is by folded heading."""
    if len(heading) > 100:
        return None
    if fold(heading) in keys:
        return keys[fold(heading)], ""
    match = _HEADING.fullmatch(unicodedata.normalize("NFKC", heading).strip())
    if match and fold(match[1]) in keys and (match[2] or _is_unit(match[3])):
        return keys[fold(match[1])], (match[2] or match[3]).strip()
    return None


def _is_unit(word: str) -> bool:
    return bool(re.fullmatch(r"(?i)[mnuµμ]?s(ec)?|[kmgt]?(i?b|bit|[bp]ps|.+/s)|km|eur|usd|[€$£]", word))


def _records(text: Text, separator: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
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
            if any(cells):
                yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise refusal(text.path, f"not valid CSV: {error}; check the quotes in this row", line) from None


def _find_header(text: Text, layout: Layout) -> _Header:
    keys = {
        fold(each): key
        for key, others in layout.headings.items()
        for each in (key, *others.split(","))
        if each
    }
    candidates = [_Header(",", 1, [], {})]
    for separator in SEPARATORS:
        for line, cells in islice(_records(text, separator, strict=False), HEADER_WITHIN_ROWS):
            columns = {
                index: found for index, cell in enumerate(cells) if (found := split_heading(cell, keys))
            }
            candidates.append(_Header(separator, line, cells, columns))
    return max(candidates, key=lambda header: len({key for key, _ in header.columns.values()}))


def _check_header(problems: Problems, text: Text, header: _Header, layout: Layout) -> None:
    keys = [key for key, _ in header.columns.values()]
    absent = [key for key in layout.headings if key not in keys]
    others = [cell for index, cell in enumerate(header.cells) if cell and index not in header.columns]
    misspelt = {
        cell: close[0]
        for cell in others
        if (close := nearest(re.split(r"\s*[(\[]", cell)[0], absent, cutoff=0.75))
    }
    faults = [f"unknown column {shown(cell)}; did you mean {key}?" for cell, key in misspelt.items()]
    faults += [f"two columns give {key}; keep one" for key in layout.headings if keys.count(key) > 1]
    if lacking := [key for key in layout.required if key in absent and key not in misspelt.values()]:
        faults.append(f"no column {some(lacking)}; the header row needs {', '.join(layout.required)}")
    if faults:
        raise refusal(text.path, "; also, ".join(faults), header.line)
    if others:
        problems.assume(f"Passed over these columns of {text.path.name}: {some(others)}.")


def _rows(problems: Problems, text: Text, header: _Header) -> Iterator[Row]:
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    for line, cells in _records(text, header.separator, strict=True):
        is_comment = cells[0].startswith("#") and (cells[0][:2] == "# " or not any(cells[1:]))
        if line <= header.line or cells == header.cells or is_comment or not any(cells):
            continue
        if any(cells[width:]):
            fix = f"put quotes around a cell that has {shown(header.separator)} in it"
            problems.add((), f"this row has more cells than the header; {fix}", line)
        else:
            yield Row(
                line, {key: cells[i] for i, (key, _) in header.columns.items() if i < len(cells) and cells[i]}
            )


def _decimal_mark(rows: list[Row], numeric: Collection[str]) -> str | None:
    """The one mark that the table's unmistakable numbers use, if there is one."""
    marks = set()
    for cell in (row.cells.get(key, "") for row in rows for key in numeric):
        if ("," in cell or "." in cell) and (parts := split_quantity(_without_currency(cell))):
            found = re.findall("[.,]", parts[0])
            if len(found) > 1 and len(set(found)) == 1:
                marks.add("." if found[0] == "," else ",")
            elif found and not EITHER_WAY.fullmatch(parts[0]):
                marks.add(found[-1])
    return marks.pop() if len(marks) == 1 else None


def _tidy_numbers(
    problems: Problems, row: Row, units: Mapping[str, str], mark: str | None, separator: str
) -> bool:
    sound = True
    for key in units:
        if key in row.cells:
            try:
                row.cells[key] = _tidy(row.cells[key], _without_currency(units[key]), mark, separator)
            except BadValue as error:
                problems.add((key,), error, row.line)
                sound = False
    return sound


def _tidy(cell: str, column_unit: str, mark: str | None, separator: str) -> str:
    parts = split_quantity(_without_currency(cell))
    if parts is None:
        return cell
    digits, unit = parts
    if EITHER_WAY.fullmatch(digits):
        whole, fraction = re.sub("[.,]", "", digits), digits.replace(",", ".")
        if mark is None and ("," in digits or separator == ";"):
            either = f"write {whole} or {fraction}0"
            raise BadValue(
                f"nothing tells whether the mark in {digits} is decimal or groups thousands; {either}"
            )
        digits = fraction if (mark or ".") in digits else whole
    return f"{digits} {unit or column_unit}".strip()


def _without_currency(cell: str) -> str:
    return (
        cell.strip("€$£¥ \xa0")
        .removesuffix("EUR")
        .removesuffix("USD")
        .removesuffix("eur")
        .removesuffix("usd")
    )
