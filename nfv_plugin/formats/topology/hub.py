"""The networks that come with the topohub package."""

from __future__ import annotations

import json
from importlib import resources
from pathlib import Path

from nfv_plugin.formats.problems import BadValue, Problems, nearest, shown
from nfv_plugin.formats.syntax.names import Meaning
from nfv_plugin.formats.topology import node_link
from nfv_plugin.formats.topology.graph import Graph
from nfv_plugin.formats.topology.vocabulary import Declared
from nfv_plugin.formats.wording import counted


def looks_like_name(text: str) -> bool:
    """Whether a text starts with one of topohub's groups."""
    return text.startswith(("topozoo/", "sndlib/", "backbone/", "gabriel/", "caida/"))


def read(problems: Problems, name: str, declared: Declared) -> Graph:
    """The network with a name such as `topozoo/Abilene`."""
    # topohub.get would follow ".." out of the package, and decode by the locale.
    folder = Path(str(resources.files("topohub"))) / "data"
    files = {
        path.relative_to(folder).as_posix().removesuffix(".json"): path for path in folder.rglob("*.json")
    }
    if name not in files:
        raise BadValue(f"topohub has no network {shown(name)}; {_candidates(name, sorted(files))}")
    graph = node_link.read(problems, json.loads(files[name].read_bytes()), declared, pos_is_known=True)
    graph.link_meanings = {"dist": Meaning("length", "km")}
    if name.startswith("sndlib/") and not any("latitude" in node.attributes for node in graph.nodes):
        for edge in graph.edges:
            del edge.attributes["dist"]  # topohub worked it out by taking pixels for degrees
    if name.startswith("topozoo/"):
        _note_dropped_nodes(problems, graph)
    return graph


def _candidates(name: str, names: list[str]) -> str:
    last = name.rpartition("/")[2].casefold()
    close = [each for each in names if each.casefold().endswith(f"/{last}")][:3] or nearest(name, names)
    return (
        f"did you mean {' or '.join(close)}?" if close else "names look like topozoo/Abilene or sndlib/polska"
    )


def _note_dropped_nodes(problems: Problems, graph: Graph) -> None:
    ids = [int(node.id) for node in graph.nodes if node.id and node.id.isdecimal()]
    gaps = max(ids, default=-1) + 1 - len(ids)
    here = f"at least {counted(gaps, 'node')} here" if gaps > 0 else "if this network has any"
    problems.assume(
        f"topohub leaves out the Zoo's nodes that have no coordinates ({here}), and all link speeds."
    )
