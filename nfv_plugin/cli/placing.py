"""The placement options that commands share, and placement under a progress bar."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from nfv_plugin.cli import console

if TYPE_CHECKING:
    from nfv_plugin.model.plan import Plan
    from nfv_plugin.model.scenario import Scenario

F = TypeVar("F", bound=Callable[..., Any])


class _Gap(click.ParamType):
    name = "fraction"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip()
        try:
            return float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            self.fail(f"{text!r} is not a fraction; write 0.05 or 5%", param, ctx)


def placement_options(function: F) -> F:
    """Adds the keyword arguments of `place_with_progress` to a command."""
    options = (
        click.option(
            "-a",
            "--algorithm",
            default="mldg+",
            metavar="NAME",
            help="mldg+ (the default), mldg, exact, greedy, absa (ABSA-style), or an installed plug-in.",
        ),
        click.option(
            "--seed", type=int, default=0, metavar="N", help="Seed of every random choice (default 0)."
        ),
        click.option(
            "--time-limit", "time_limit_s", type=float, metavar="S", help="Seconds that placement may take."
        ),
        click.option(
            "--theta",
            type=float,
            default=0.7,
            help="Utilisation that mldg sizes instances for (default 0.7).",
        ),
        click.option(
            "--gap", type=_Gap(), default=0.0, help="Gap at which exact stops, as 0.05 or 5% (default 0)."
        ),
        click.option("--bound", is_flag=True, help="Also prove an upper limit on the gain of any plan."),
    )
    for option in reversed(options):
        function = option(function)
    return function


def place_with_progress(scenario: Scenario, **options: Any) -> Plan:
    """`registry.place` under a progress bar. It prints nothing that stays."""
    from nfv_plugin.placement.registry import place

    with console.progress_bar() as progress:
        return place(scenario, progress=progress, **options)
