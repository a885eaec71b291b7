"""A chain's `tail`: its limits on percentiles of delay."""

from __future__ import annotations

import re

from nfv_plugin.formats import units
from nfv_plugin.formats.problems import BadValue, Problems, Where, shown
from nfv_plugin.formats.syntax.fields import attempt
from nfv_plugin.model.scenario import share_of

LOWEST, HIGHEST = "p50", "p99.9"
_PERCENTILE = re.compile(r"[pP]([0-9]{2}(?:\.[0-9]{1,4})?)")


def read_tail(problems: Problems, where: Where, value: object) -> tuple[tuple[str, float], ...]:
    """The limits, rising by percentile."""
    if value is None:
        return ()
    if not isinstance(value, dict):
        problems.add(where, f"expected limits by percentile, as in {{p99: 20 ms}}, not {shown(value)}")
        return ()
    limits_s: dict[str, float] = {}
    for key, limit in value.items():
        at = (*where, str(key))
        percentile = attempt(problems, at, _parse_percentile, str(key))
        if percentile in limits_s:
            problems.add(at, f"{percentile} is given twice; keep one")
        elif percentile:
            limits_s[percentile] = attempt(problems, at, units.positive(units.parse_time_s), limit)
    return tuple(sorted(limits_s.items(), key=lambda each: share_of(each[0])))


def _parse_percentile(key: str) -> str:
    match = _PERCENTILE.fullmatch(key.strip())
    if not match or not share_of(LOWEST) <= share_of(match[0]) <= share_of(HIGHEST):
        raise BadValue(f"expected a percentile from {LOWEST} to {HIGHEST}, as in p99: 20 ms")
    return f"p{float(match[1]):g}"
