import json
import re
from importlib import resources
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

import topologies
from nfv_plugin.formats.scenario.chain_section import (
    ARRIVAL_KEYS,
    REQUIRED_OF_CHAIN,
    ChainReader,
)
from nfv_plugin.formats.scenario.network_section import NETWORK_KEYS
from nfv_plugin.formats.scenario.reader import (
    SCENARIO_KEYS,
    load_scenario,
    scenario_from_dict,
    scenario_to_dict,
)
from nfv_plugin.formats.scenario.type_section import type_parsers
from nfv_plugin.formats.syntax.documents import read_document
from nfv_plugin.formats.topology.network import node_parsers

SCHEMA = json.loads(resources.files("nfv_plugin.formats").joinpath("scenario.schema.json").read_bytes())
VALIDATOR = Draft202012Validator(SCHEMA)
MANUAL = (Path(__file__).parents[2] / "docs" / "scenarios.md").read_text("utf-8")
KEYS = {
    "network": NETWORK_KEYS,
    "node": node_parsers(1000),
    "vnf_type": type_parsers(1000),
    "chain": ChainReader((), (), 1000).parsers,
    "bursts": ARRIVAL_KEYS,
}


def test_schema_reader_and_manual_have_the_same_keys():
    Draft202012Validator.check_schema(SCHEMA)
    assert set(SCHEMA["properties"]) == {"$schema", *SCENARIO_KEYS}
    assert SCHEMA["$defs"]["chain"]["required"] == list(REQUIRED_OF_CHAIN)
    for name, keys in KEYS.items():
        assert set(SCHEMA["$defs"][name]["properties"]) == set(keys)
    assert [key for keys in (SCENARIO_KEYS, *KEYS.values()) for key in keys if f"`{key}`" not in MANUAL] == []


@pytest.mark.parametrize("name", topologies.examples())
def test_examples_fit_as_typed_and_as_saved(name):
    VALIDATOR.validate(read_document(topologies.example(name)))
    VALIDATOR.validate(scenario_to_dict(load_scenario(topologies.example(name))))


def test_the_sample_fits(document):
    VALIDATOR.validate(document)
    VALIDATOR.validate(scenario_to_dict(scenario_from_dict(document)))
    VALIDATOR.validate(document | {"chains": "chains.csv", "x-anchors": [1]})


def test_the_manuals_first_example_fits_and_reads(write):
    path = write("s.yaml", re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1])
    VALIDATOR.validate(read_document(path))
    assert load_scenario(path).chains


@pytest.mark.parametrize(
    "change",
    [
        {"rate": 2000},
        {"rate": "5 ms"},
        {"max_delay": "5"},
        {"revenue": -1},
        {"vnfs": []},
        {"delay": "1 ms"},
        {"arrivals": "x"},
    ],
)
def test_schema_and_reader_refuse_alike(document, refusal, change):
    document["chains"]["web"] |= change
    assert not VALIDATOR.is_valid(document)
    assert f"chains.web.{next(iter(change))}" in refusal(scenario_from_dict, document)
