"""A table with a row and a column for each node, whose cells are delays or what its corner says."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from nfv_plugin.formats import limits
from nfv_plugin.formats.problems import BadValue, Problems, refusal, shown, some
from nfv_plugin.formats.syntax.names import TIME, Vocabulary, fold, is_missing, tidy
from nfv_plugin.formats.syntax.numerals import decimal_mark, plain_number, quantity_in
from nfv_plugin.formats.syntax.sheets import Record, Sheet, is_comment
from nfv_plugin.formats.syntax.tables import IS_TOTAL, TOTAL
from nfv_plugin.formats.syntax.text import Source
from nfv_plugin.formats.topology.graph import Graph, GraphEdge, GraphNode, graph_of_edges
from nfv_plugin.formats.topology.vocabulary import Declared, vocabulary_of

_NO_LINK = ("inf", "+inf", "infinity", "∞", "x", "-1")
_ENDS = ("source", "target")


@dataclass(frozen=True)
class Matrix:
    """Where a matrix is in a sheet."""

    sheet: Sheet
    line: int
    """Of the row of names; 0 if there is none, and the nodes go by their positions."""
    attribute: str
    columns: list[str]
    margin: int
    """The empty columns to its left."""


def find(sheets: list[Sheet], declared: Declared) -> Matrix | None:
    """The first matrix, told from a list of links by its names and by cells that are all numbers."""
    vocabulary = vocabulary_of("link", declared, {})
    for sheet in sheets:
        filled = [[index for index, cell in enumerate(cells) if cell] for _, cells in sheet.head]
        margin = min((indexes[0] for indexes in filled if len(indexes) > 1), default=0)
        head = [
            (line, cells[margin : indexes[-1] + 1])
            for (line, cells), indexes in zip(sheet.head, filled, strict=True)
            if indexes[-1] >= margin and not is_comment(cells)
        ]
        if _is_bare([cells for _, cells in head]):
            return Matrix(sheet, 0, "delay", [str(index) for index in range(len(head[0][1]))], margin)
        for index, (line, cells) in enumerate(head):
            below = [row for _, row in head[index + 1 :]]
            if below and cells[0] == below[0][0] and len(below[0]) > len(cells):
                cells = ["", *cells]  # as R writes it, with no corner
            if len(cells) > 2 and below and _is_header(vocabulary, cells, below):
                columns = [tidy(each) for each in cells[1:]]
                return Matrix(sheet, line, _attribute(vocabulary, cells[0]), columns, margin)
            if sum(map(bool, cells)) > 1 and any(map(vocabulary.meaning, cells[1:])):
                break  # the header of a list
    return None


def read(problems: Problems, source: Source, matrix: Matrix) -> Graph:
    """A link for each filled cell off the diagonal."""
    if len(set(matrix.columns)) < len(matrix.columns) or not all(matrix.columns):
        raise refusal(source.path, "each column of a matrix needs a node's name of its own", matrix.line)
    rows = dict(_rows(problems, source, matrix))
    mark = decimal_mark(cell for _, cells in rows.values() for cell in cells)
    edges: dict[tuple[str, str], GraphEdge] = {}
    zeros = []
    for name, (line, cells) in rows.items():
        for other, cell in zip(matrix.columns, cells, strict=False):
            if other == name or _is_gap(cell):
                continue
            try:
                value = {matrix.attribute: plain_number(cell, "", mark, matrix.sheet.separator)}
            except BadValue as error:
                problems.add((other,), error, line)
                continue
            if re.fullmatch(r"0+(?:[.,]0*)?(?:[eE][-+]?\d+)?", cell):
                zeros.append(f"{min(name, other)} – {max(name, other)}")
            elif (back := edges.get((other, name))) is None or back.attributes != value:
                edges[name, other] = GraphEdge(name, other, value, line, directed=True)
        if len(edges) > limits.LINKS:
            raise refusal(source.path, limits.too_many("links", limits.LINKS))
    if zeros:
        problems.assume(
            f"Took a 0 off the matrix's diagonal for no link: {some(dict.fromkeys(zeros), 3)}. "
            "Write 0 ms for a link with no delay."
        )
    nodes = [GraphNode(name, {}, matrix.line or None) for name in dict.fromkeys([*matrix.columns, *rows])]
    if strangers := rows.keys() - set(matrix.columns):
        problems.assume(
            f"Took the rows that have no column for nodes of their own: {some(sorted(strangers))}."
        )
    return graph_of_edges(problems, list(edges.values()), nodes)


def _rows(problems: Problems, source: Source, matrix: Matrix) -> Iterator[tuple[str, Record]]:
    seen: set[str] = set()
    for line, cells in matrix.sheet.records():
        if line <= matrix.line or is_comment(cells):
            continue
        cells = cells[matrix.margin :] or [""]
        name, cells = (tidy(cells[0]), cells[1:]) if matrix.line else (str(len(seen)), cells)
        if TOTAL.fullmatch(name):
            problems.add((), IS_TOTAL, line)
        elif not name or name in seen:
            problems.add((), f"a row of a matrix starts with a name of its own, not {shown(name)}", line)
        elif any(cells[len(matrix.columns) :]):
            problems.add((), "this row has more cells than there are columns; name each column", line)
        else:
            yield name, (line, cells)
        seen.add(name)
        if len(seen) > limits.NODES:
            raise refusal(source.path, limits.too_many("nodes", limits.NODES))
    for name in filter(TOTAL.fullmatch, matrix.columns):
        problems.add((), f"the column {shown(name)} is a total, which is not read; delete it", matrix.line)
    if not matrix.line and len(seen) != len(matrix.columns):
        problems.add(
            (), f"this matrix has {len(matrix.columns)} columns but {len(seen)} rows; is it cut short?"
        )


def _is_bare(rows: list[list[str]]) -> bool:
    """Whether these are the first rows of a square of numbers with a diagonal of zeros."""
    return len(rows) > 1 and all(
        len(row) == len(rows[0]) > index
        and re.fullmatch(r"0[0.,]*(?:[eE][-+]?0+)?", row[index])
        and all(map(_is_value, row))
        for index, row in enumerate(rows)
    )


def _is_header(vocabulary: Vocabulary, cells: list[str], below: list[list[str]]) -> bool:
    columns = {fold(cell) for cell in cells[1:]}
    values = [cell for row in below for cell in row[1:]]
    if not any(map(quantity_in, values)) or 4 * sum(map(_is_value, values)) < 3 * len(values):
        return False
    if 2 * sum(fold(row[0]) in columns for row in below) > len(below):
        return True
    # Rows may name other nodes than the columns do, if nothing else can be meant.
    corner = vocabulary.meaning(cells[0])
    is_corner = not cells[0] or (corner is not None and corner.key not in _ENDS)
    has_names = all(row[0] and not quantity_in(row[0]) for row in below)
    return (
        is_corner and has_names and not any(len(cell) > 1 and vocabulary.meaning(cell) for cell in cells[1:])
    )


def _attribute(vocabulary: Vocabulary, corner: str) -> str:
    """The corner says what the cells are, unless it only heads the names."""
    meaning = vocabulary.meaning(corner)
    if meaning and meaning.key not in _ENDS:
        return corner
    if TIME.fits(unit := corner.strip("()[]")):
        return f"delay ({unit})"
    return corner if vocabulary.resemblance(corner) else "delay"


def _is_gap(cell: str) -> bool:
    return is_missing(cell) or cell.lower() in _NO_LINK


def _is_value(cell: str) -> bool:
    return _is_gap(cell) or quantity_in(cell) is not None
