"""Numbers that remember their spelling, because `010` and `1.10` may turn out to be names."""

from __future__ import annotations


class SpeltInt(int):
    """A whole number that `str` would not give back as it was typed."""

    text: str


class SpeltFloat(float):
    """A number that `str` would not give back as it was typed."""

    text: str


def to_int(text: str) -> int | float:
    """Decimal digits as a number; a leading zero does not make them octal."""
    if len(text) > 100:
        return to_float(text)
    number = int(text)
    if str(number) == text:
        return number
    spelt = SpeltInt(number)
    spelt.text = text
    return spelt


def to_float(text: str) -> float:
    """A decimal fraction, with or without an exponent."""
    number = float(text)
    if repr(number) == text:
        return number
    spelt = SpeltFloat(number)
    spelt.text = text
    return spelt


def as_typed(value: object) -> str | None:
    """The text of a scalar as it stood in the file; None for anything else."""
    if isinstance(value, str):
        return value
    if isinstance(value, SpeltInt | SpeltFloat):
        return value.text
    return str(value).lower() if isinstance(value, int | float) else None
