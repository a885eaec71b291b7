"""The settings of one run, and how each is read from a file or the command line."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass

from nfv_plugin.errors import InputError
from nfv_plugin.experiments.presets import PRESETS
from nfv_plugin.formats import limits, units
from nfv_plugin.formats.problems import BadValue, shown, unknown
from nfv_plugin.formats.syntax.documents import parse_option
from nfv_plugin.formats.syntax.fields import Parser, one_of, parse_count, parse_name
from nfv_plugin.model.queueing import MODELS
from nfv_plugin.model.scenario import DelayModel
from nfv_plugin.placement.options import Options
from nfv_plugin.placement.registry import algorithm_names, check_options


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One point of a grid. None leaves the choice to the preset, the scenario or the command."""

    scenario: str | None = None
    preset: str = "realistic"
    topology: str | None = None
    attributes: str | None = None
    """The topology's `network.attributes` as JSON, since a setting must be hashable."""
    chains: int | None = None
    length: int | str | None = None
    load: float = 1.0
    max_delay_s: float | None = None
    model: DelayModel | None = None
    margin: float | None = None
    algorithm: str = "mldg+"
    theta: float = Options.theta
    gap: float = Options.gap
    time_limit_s: float | None = None
    measure: str = "none"
    duration_s: float | None = None
    seed: int = 0


def length_range(length: int | str) -> tuple[int, int]:
    """The fewest and the most VNFs that `3` or `2-5` allows."""
    shortest, _, longest = str(length).partition("-")
    return int(shortest), int(longest or shortest)


def _parse_length(value: object) -> int | str:
    text = parse_name(value).replace(" ", "")
    if re.fullmatch("[0-9]+(-[0-9]+)?", text):
        shortest, longest = length_range(text)
        if 1 <= shortest <= longest <= limits.VNFS_PER_CHAIN:
            return shortest if shortest == longest else f"{shortest}-{longest}"
    raise BadValue(f"{shown(value)} must be from 1 to {limits.VNFS_PER_CHAIN}: a number, or a range like 2-5")


def _parse_chains(value: object) -> int:
    if not 1 <= (count := parse_count(value)) <= limits.CHAINS:
        raise BadValue(f"{shown(value)} must be from 1 to {limits.CHAINS:,}")
    return count


def _parse_load(value: object) -> float:
    if not 1e-6 <= (load := units.parse_number(value)) <= 1e6:
        raise BadValue(f"{shown(value)} must be a factor from 0.000001 to 1000000, such as 1.5")
    return load


def _parse_algorithm(value: object) -> str:
    if (name := parse_name(value)) not in algorithm_names():
        raise BadValue(unknown("algorithm", name, algorithm_names()))
    return name


def _parse_theta(value: object) -> float:
    theta = units.parse_number(value)
    try:
        check_options(Options(theta=theta))
    except InputError as error:
        raise BadValue(str(error)) from None
    return theta


def _parse_path(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise BadValue(f"expected the name of a file, not {shown(value)}")
    return value


def _parse_attributes(value: object) -> str:
    return json.dumps(parse_option("attributes", value) if isinstance(value, str) else value)


_parse_time = units.positive(units.parse_time_s)
PARSERS: dict[str, Parser] = {
    "scenario": _parse_path,
    "preset": one_of("preset", PRESETS),
    "topology": _parse_path,
    "attributes": _parse_attributes,
    "chains": _parse_chains,
    "length": _parse_length,
    "load": _parse_load,
    "max_delay": _parse_time,
    "model": one_of("model", tuple(MODELS)),
    "margin": units.parse_fraction,
    "algorithm": _parse_algorithm,
    "theta": _parse_theta,
    "gap": units.parse_fraction,
    "time_limit": _parse_time,
    "measure": one_of("measure", ("none", "simulate", "deploy")),
    "duration": _parse_time,
}


def field_of(key: str) -> str:
    """The field of `Settings`, and the CSV column, for a key of `PARSERS`: a time gains its unit."""
    return f"{key}_s" if PARSERS.get(key) is _parse_time else key
