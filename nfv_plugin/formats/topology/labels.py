"""The speed or delay that a link's label suggests, such as `OC-192c`, `2x10Gb/s` or `1 Gbps, 3 ms`."""

from __future__ import annotations

import re
from functools import lru_cache

_FIXED_MBPS = {"T1": 1.544, "DS1": 1.544, "E1": 2.048, "E3": 34.368, "T3": 44.736, "DS3": 44.736, "FE": 100}
_CARRIER_MBPS = {"OC": 51.84, "STM": 155.52}
_PREFIX_MBPS = {"": 1e-6, "K": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
_NUMBER = r"\d{1,6}(?:\.\d{1,6})?"
_SPEED = re.compile(
    rf"""(?<![\w.,]) (?:(?P<before>\d{{1,3}})\ ?[x*×]\ ?)?
    (?: (?:(?P<low>{_NUMBER})\ ?(?P<low_prefix>[KMG])?-)?
        (?P<number>{_NUMBER})\ ?(?P<prefix>[KMGT]?)(?:bit(?:/s)?|(?-i:b)(?:ps|/s|s)?)
      | (?P<carrier>OC|STM)-?(?P<level>\d{{1,3}})c?
      | (?P<ethernet>\d{{1,3}})?\ ?(?:GE|GbE|GigE)
      | (?P<fixed>T-?[13]|E-?[13]|DS-?[13]|FE)
    ) (?:\ ?[x*×]\ ?(?P<after>\d{{1,3}}))? (?![\w.])""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_DELAY = re.compile(rf"(?<![\w.-])(?<!\d,){_NUMBER} ?[mµμu]s(?:ec)?\b")


@lru_cache(maxsize=1024)
def delay_in_label(label: str) -> str | None:
    """A time with its unit, if the label has just one."""
    times = _DELAY.findall(label[:200])
    return times[0] if len(times) == 1 else None


def is_round_trip(label: str) -> bool:
    """Whether a label's time is there and back."""
    return bool(re.search(r"(?i)(?<![a-z])(?:rtt|ping|round.?trip)(?![a-z])", label[:200]))


@lru_cache(maxsize=1024)
def speed_in_label(label: str) -> str | None:
    """A rate with its unit: the first speed named, the low end of a range, or the sum of `a + b`.

    `GB/s` on a map may mean bits or bytes, so it suggests nothing.
    """
    matches = [_SPEED.search(part) for part in label[:200].split("+")]
    total = sum(_mbps(match) for match in matches if match)
    return f"{total:.9g} Mbit/s" if total else None


def _mbps(match: re.Match[str]) -> float:
    if match["number"]:
        prefix = match["low_prefix"] or match["prefix"]
        each = float(match["low"] or match["number"]) * _PREFIX_MBPS[prefix.upper()]
    elif match["carrier"]:
        each = int(match["level"]) * _CARRIER_MBPS[match["carrier"].upper()]
    elif match["fixed"]:
        each = _FIXED_MBPS[match["fixed"].upper().replace("-", "")]
    else:
        each = int(match["ethernet"] or 1) * 1e3
    return each * int(match["before"] or match["after"] or 1)
