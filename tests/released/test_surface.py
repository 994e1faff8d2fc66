"""Programs written against a release find every name, argument, port and flag that it had."""

import json
from pathlib import Path

import pytest
from released.surface import surface


@pytest.fixture(scope="module", params=["v1", "v2"])
def released(request):
    return json.loads((Path(__file__).parent / request.param / "surface.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


def test_calls_keep_their_arguments_and_need_no_new_one(released, today):
    assert set(released.get("names", ())) <= set(today["names"])
    for name, old in released["callables"].items():
        new = today["callables"][name]
        by_position = [each[0] for each in old if each[1] != "KEYWORD_ONLY"]
        assert [each[0] for each in new if each[1] != "KEYWORD_ONLY"][: len(by_position)] == (
            by_position
        ), name
        assert {each[0] for each in old} <= {each[0] for each in new}, name
        assert {each[0] for each in new if each[2]} <= {each[0] for each in old if each[2]}, name


def test_messages_only_gain_optional_fields_at_their_end(released, today):
    for name, old in released["messages"].items():
        new = today["messages"][name]
        assert [field for field, _ in new[: len(old)]] == [field for field, _ in old], name
        assert {f for f, needed in new if needed} <= {f for f, needed in old if needed}, name


def test_blocks_keep_their_parameters_ports_defaults_and_choices(released, today):
    for name, old in released["blocks"].items():
        for part, entries in old.items():
            assert set(entries) <= set(today["blocks"][name][part]), name


def test_commands_keep_their_flags_and_flowgraphs_their_variables(released, today):
    for part in released.keys() & {"flags", "variables"}:
        for name, old in released[part].items():
            assert set(old) <= set(today[part][name]), name
