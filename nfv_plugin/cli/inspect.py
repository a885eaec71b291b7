"""`nfvplace inspect`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import click

from nfv_plugin.cli import console
from nfv_plugin.formats.wording import counted

if TYPE_CHECKING:
    from nfv_plugin.formats.inspection import Inspection
    from nfv_plugin.model.scenario import Scenario

ROWS_SHOWN = 60
UNKNOWN = "?"


@click.command("inspect")
@click.argument("file")
@click.option(
    "--json", "as_json", is_flag=True, help="Print everything, with nodes and links in scenario form."
)
@click.option(
    "--attributes", metavar="MAPPING", help="What a topology's own names mean, as in '{PR: delay in ms}'."
)
def command(file: str, as_json: bool, attributes: str | None) -> None:
    """Show what is read from a scenario or a topology.

    FILE is a scenario, a topology (GraphML, GML, GEXF, dot, node-link JSON, MiniEdit, SNDlib,
    REPETITA, Rocketfuel, BRITE, CSV or .xlsx), a saved plan or result, an example such as bteurope,
    or a topohub name such as topozoo/Abilene. Every guess is listed, and so is every attribute that
    is not read, and every key that a scenario must still set before anything can be placed.
    """
    from nfv_plugin.formats.inspection import inspect_file
    from nfv_plugin.formats.syntax.documents import parse_option, to_json
    from topologies import locate

    found = inspect_file(locate(file), parse_option("attributes", attributes) if attributes else None)
    if as_json:
        click.echo(to_json(found.to_dict(), levels=2))
        return
    _show_network(found)
    if found.rest:
        _show_demand(found.rest)
    console.say(_summary(found))
    _show_list("Assumed:", found.assumptions)
    missing = [f"network.{key}: {message}" for key, message in found.network.missing.items()]
    _show_list("To place chains here, a scenario must set:", missing)


def _summary(found: Inspection) -> str:
    from nfv_plugin.formats.topology.geography import count_parts

    network, rest = found.network, found.rest
    parts = count_parts(network.nodes, (link.between for link in network.links))
    text = f"{counted(len(network.nodes), 'node')} and {counted(len(network.links), 'link')}"
    text += f", in {parts:,} parts with no link between them." if parts > 1 else "."
    if rest is None:
        return text
    return (
        f"{text} {counted(len(rest.vnf_types), 'VNF type')} and {counted(len(rest.chains), 'chain')}.\n"
        f"Model {rest.model}, margin {rest.margin * 100:g}%, packets of {rest.packet_size_bytes:g} B, "
        f"bandwidth at {_digits(rest.bandwidth_price)} per Mbit/s per link."
    )


def _show_network(found: Inspection) -> None:
    from nfv_plugin.formats.units import format_bit_rate, format_time

    nodes, links = found.network.nodes, found.network.links
    columns: dict[str, Callable[[float], str]] = {
        "cpu": _digits,
        "memory": _gb,
        "storage": _gb,
        "rate": _pps,
        "cost": _digits,
        "delay": format_time,
        "latitude": "{:.2f}".format,
        "longitude": "{:.2f}".format,
    }
    used = {key: show for key, show in columns.items() if any(key in node for node in nodes.values())}
    rows = (
        [name, *(_cell(node.get(key), show) for key, show in used.items())] for name, node in nodes.items()
    )
    _show_table(["node", *used], rows, "<" + ">" * len(used), len(nodes))
    bits = found.packet_size_bytes * 8
    rows = (
        [
            *link.between,
            UNKNOWN if link.bandwidth_pps is None else format_bit_rate(link.bandwidth_pps * bits),
            UNKNOWN if link.delay_s is None else format_time(link.delay_s),
        ]
        for link in links
    )
    _show_table(["link between", "and", "bandwidth", "delay"], rows, "<<>>", len(links))


def _show_demand(scenario: Scenario) -> None:
    from nfv_plugin.formats.units import format_time

    types = scenario.vnf_types
    rows = (
        [name, _digits(t.cpu), _gb(t.memory_gb), _gb(t.storage_gb), _pps(t.rate_pps), _digits(t.cost)]
        for name, t in types.items()
    )
    _show_table(["VNF type", "cpu", "memory", "storage", "rate", "cost"], rows, "<>>>>>", len(types))
    rows = (
        [
            name,
            _pps(chain.rate_pps),
            format_time(chain.max_delay_s),
            _digits(chain.revenue),
            chain.source or "-",
            chain.target or "-",
            " > ".join(chain.vnfs),
        ]
        for name, chain in scenario.chains.items()
    )
    header = ["chain", "rate", "max_delay", "revenue", "source", "target", "vnfs"]
    _show_table(header, rows, "<>>><<<", len(scenario.chains))
    commands = [
        " ".join(filter(None, [f"{name}:", each.image, str(list(each.command)) if each.command else None]))
        for name, each in types.items()
        if each.is_real
    ]
    _show_list("With deploy --allow-commands, these run as root:", commands)


def _show_table(header: Sequence[str], rows: Iterable[Sequence[str]], align: str, count: int) -> None:
    if count:
        console.table(header, islice(rows, ROWS_SHOWN), align)
        if count > ROWS_SHOWN:
            console.say(f"and {count - ROWS_SHOWN:,} more; --json lists them all")
        console.say()


def _show_list(heading: str, lines: Sequence[str]) -> None:
    if lines:
        console.say("\n  ".join([heading, *lines]))


def _cell(value: float | None, show: Callable[[float], str]) -> str:
    if value is None:
        return "-"
    return "unlimited" if math.isinf(value) else show(value)


def _digits(number: float) -> str:
    return f"{number:.10g}"


def _gb(size_gb: float) -> str:
    return f"{size_gb:.6g} GB"


def _pps(rate_pps: float) -> str:
    return f"{rate_pps:.8g} pps"
