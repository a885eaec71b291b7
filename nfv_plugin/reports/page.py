"""A plan or a result as one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
import math
from collections import Counter
from importlib import resources

import jinja2

from nfv_plugin.formats.output import StrPath, write_atomically
from nfv_plugin.formats.wording import counted
from nfv_plugin.model.failures import Failures
from nfv_plugin.model.plan import Plan
from nfv_plugin.model.result import Result
from nfv_plugin.reports import summary, weak_spots
from nfv_plugin.reports.chains import chain_views, plan_of
from nfv_plugin.reports.claims import bound_claim
from nfv_plugin.reports.page_data import page_json

SCRIPTS = ("common.js", "map.js", "charts.js", "detail.js", "lists.js", "main.js")


def write_report(subject: Plan | Result, path: StrPath, failures: Failures | None = None) -> None:
    """Write the page for a plan, a simulation or a deployment, with the weak spots that `failures` show."""
    write_atomically(path, render(subject, failures))


def render(subject: Plan | Result, failures: Failures | None = None) -> str:
    plan = plan_of(subject)
    result = subject if isinstance(subject, Result) else None
    views = list(chain_views(subject))
    counts = Counter(view.status for view in views)
    tone, headline = weak_spots.headline(failures) if failures else summary.headline(subject, counts)
    script = "\n".join(map(_asset, (*SCRIPTS, "failures.js") if failures else SCRIPTS))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "amount": _amount, "percent": _percent}
    return environment.from_string(_asset("page.html")).render(
        plan=plan,
        result=result,
        kind=result.kind if result else "plan",
        counts=counts,
        tone=tone,
        headline=headline,
        over_when_physical=summary.over_when_physical(views),
        forgone=sum(view.chain.revenue for view in views if view.status == "rejected"),
        rejection_kinds=summary.rejection_kinds(views),
        bound_claim=None if plan.placement.bound is None else bound_claim(plan, _amount),
        gain_steps=summary.gain_steps(plan),
        busiest=summary.busiest_queues(plan),
        twin_errors=summary.twin_errors(result) if result else None,
        style=_asset("page.css") + (_asset("failures.css") if failures else ""),
        data=page_json(subject, views, weak_spots.page_data(failures) if failures else {}),
        script=script,
        # The page's policy lets this script run and no other, should a name ever slip through as markup.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")


def _amount(value: float) -> str:
    if not math.isfinite(value):
        return "unbounded"
    text = f"{abs(value):,.0f}" if abs(value) >= 100 else f"{abs(value):.3g}"
    return f"−{text}" if value < 0 else text


def _percent(share: float) -> str:
    if not math.isfinite(share):
        return "unbounded"
    return f"{share:.{2 if 0 < share < 0.01 else 1 if 0 < share < 0.1 or 0.99 < share < 1 else 0}%}"
