"""Numbers as a table spells them: with currency signs, decimal commas and grouped thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

from nfv_plugin.formats.problems import BadValue
from nfv_plugin.formats.syntax.workbook import Stored
from nfv_plugin.formats.units import EITHER_WAY, split_quantity


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The one mark that a table's unmistakable numbers use, if there is one."""
    marks = set()
    for cell in cells:
        if ("," in cell or "." in cell) and type(cell) is not Stored and (parts := quantity_in(cell)):
            found = re.findall("[.,]", parts[0])
            if len(found) > 1 and len(set(found)) == 1:
                marks.add("." if found[0] == "," else ",")
            elif found and not EITHER_WAY.fullmatch(parts[0]):
                marks.add(found[-1])
    return marks.pop() if len(marks) == 1 else None


def plain_number(cell: str, column_unit: str, mark: str | None, separator: str) -> str:
    """A cell's number with no doubtful mark, and with its own unit or else its column's."""
    parts = quantity_in(cell)
    if parts is None:
        return cell
    digits, unit = parts
    if EITHER_WAY.fullmatch(digits) and type(cell) is not Stored:
        whole, fraction = re.sub("[.,]", "", digits), digits.replace(",", ".")
        if mark is None and ("," in digits or separator == ";"):
            either = f"write {whole} or {fraction}0"
            raise BadValue(
                f"nothing tells whether the mark in {digits} is decimal or groups thousands; {either}"
            )
        digits = fraction if (mark or ".") in digits else whole
    return f"{digits} {unit or _without_currency(column_unit)}".strip()


def quantity_in(cell: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell, less any currency."""
    return split_quantity(_without_currency(cell))


def _without_currency(cell: str) -> str:
    return (
        cell.strip("€$£¥ \xa0")
        .removesuffix("EUR")
        .removesuffix("USD")
        .removesuffix("eur")
        .removesuffix("usd")
    )
