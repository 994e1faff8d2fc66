import codecs

import jsonschema
import pytest
from conftest import ROOT
from ruamel.yaml import YAML

import beamtrack
from beamtrack.engine.catalog import block_classes, block_types, bundled
from beamtrack.runtime.loader import to_yaml
from beamtrack.runtime.reference import json_schema

# The long form, with every parameter and connection on a line of its own.
HIGHWAY = (ROOT / "tests/released/v1/flowgraphs/highway.yaml").read_text()


def resolved(graph):
    return to_yaml(graph, block_types())


def load_text(folder, text, **settings):
    path = folder / "graph.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return beamtrack.load(path, settings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("type: detector", "type: detecter", "block type 'detecter'; did you mean 'detector'"),
        ("> detector.gamma", "> detector.gama", "input port 'gama'; did you mean 'gamma'"),
        ("> detector.gamma", "> detektor.gamma", "block 'detektor'; did you mean 'detector'"),
        ("lane_width_m:", "lane_width:", "parameter 'lane_width'; did you mean 'lane_width_m'"),
        ("${snr_db}", "${snr}", "variable 'snr'; did you mean 'snr_db'"),
        ("variables:", "varaibles:", "key 'varaibles'; did you mean 'variables'"),
        ("> detector.gamma", "> detector.link", "sends Gamma.*did you mean 'detector.gamma'"),
        ("  snr_db: 20", "  snr_db: 200", "snr_db must be from -30 to 60"),
        ("  snr_db: 20", "  snr_db: 1e999", "must be finite"),
        ("  snr_db: 20", "  snr_db: loud", "snr_db must be a number"),
        ("  episodes: 300", "  episodes: 2.5", "whole number"),
        ("  episodes: 300", "  episodes: true", "whole number"),
        ("  policy: pbvi", "  policy: pbiv", "did you mean 'pbvi'"),
        ("  policy: pbvi", "  policy: nowhere:Thing", "cannot import 'nowhere'"),
        ("bs_array: [16, 8]", "bs_array: [16, 0]", "from 1 to 64"),
        ("version: 1", "version: 2", "reads version 1"),
        ("  seed: 0", "  episodes: 5", "'episodes' is repeated"),
        ("  seed: 0", "\tseed: 0", "a tab"),
        ("  seed: 0", "  seed:\t0", "a tab"),
        ("  seed: 0", "  seed: !!python/object/apply:os.getpid []", "tags"),
        ("  seed: 0", "  seed: " + "[" * 99 + "]" * 99, "deeper than 16"),
        ("  seed: 0", "  seed: &loop [*loop]", "no complete anchor"),
        ("- policy.action ->", "- policy.action =>", "block.port -> block.port"),
    ],
)
def test_a_mistake_is_refused_with_its_line(tmp_path, old, new, message):
    line = HIGHWAY[: HIGHWAY.index(old)].count("\n") + 1
    with pytest.raises(beamtrack.InputError, match=rf"graph\.yaml:{line}: .*{message}"):
        load_text(tmp_path, HIGHWAY.replace(old, new, 1))


def test_an_unconnected_input_is_refused_at_its_block(tmp_path):
    line = HIGHWAY[: HIGHWAY.index("  detector:")].count("\n") + 1
    with pytest.raises(beamtrack.InputError, match=rf":{line}: .*detector.gamma.*matched_filter"):
        load_text(tmp_path, HIGHWAY.replace("- matched_filter.gamma", "# "))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"snr": "3"}, "--set snr: unknown variable 'snr'; did you mean 'snr_db'"),
        ({"snr_db": "99"}, r"highway\.yaml:\d+: --set snr_db: snr_db must be"),
        ({"chanel.slots": "9"}, "did you mean 'channel'"),
        ({"channel.slot": "9"}, "did you mean 'slots'"),
        ({"policy": "pathlib:Path"}, "not a subclass of beamtrack.Policy"),
    ],
)
def test_a_bad_setting(settings, message):
    with pytest.raises(beamtrack.InputError, match=message):
        beamtrack.load("highway", settings)


def test_limits_of_size_and_alias_expansion(tmp_path):
    bomb = "a0: &a0 [x, x]\n" + "".join(
        f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 12)
    )
    with pytest.raises(beamtrack.InputError, match="more than 50000 values"):
        load_text(tmp_path, bomb)
    with pytest.raises(beamtrack.InputError, match="limit"):
        load_text(tmp_path, HIGHWAY + "#" * 300_000)


@pytest.mark.parametrize(
    "variant",
    [
        codecs.BOM_UTF8 + HIGHWAY.encode(),
        HIGHWAY.encode("utf-16"),
        HIGHWAY.replace("\n", "\r\n"),
        HIGHWAY.replace("30e9", "30000000000").replace("0.01", "1e-2").replace("s: 300", "s: 3e2"),
        HIGHWAY.replace("pbvi ", "PBVI ").replace("false", "False").replace("road_ch", "Road_Ch"),
        HIGHWAY.replace("snr_db: 20", "snr_db: '20'"),
        "---\n" + HIGHWAY.replace("sync_learning: false", "sync_learning: no"),
    ],
    ids=["bom", "utf16", "crlf", "numbers", "case", "quoted", "yaml11"],
)
def test_files_as_people_save_them(tmp_path, variant):
    assert resolved(load_text(tmp_path, variant)) == resolved(load_text(tmp_path, HIGHWAY))


def test_paths_count_from_the_file_and_settings_from_the_shell(tmp_path, monkeypatch):
    folder = tmp_path / "mes données"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    text = bundled()["markov"].read_text().replace("chain: null", "chain: la chaîne.csv")
    assert load_text(folder, text).nodes["channel"].block.chain == folder / "la chaîne.csv"
    for name in ("a #1: b.csv", "[x] y.csv", "007"):
        assert load_text(folder, text, chain=name).nodes["channel"].block.chain == tmp_path / name


@pytest.mark.parametrize(
    "path", [*bundled().values(), *ROOT.glob("examples/*.yaml")], ids=lambda p: p.name
)
def test_flowgraphs_fit_the_schema_and_survive_being_resolved(tmp_path, path):
    schema = json_schema(block_classes())
    jsonschema.validate(YAML(typ="safe", pure=True).load(path), schema)
    # One with a network loads only once its keys have been made.
    if "secret_key" not in path.read_text():
        needed = {
            "trace": {"powers": "p.npy"},
            "deepmimo": {"scenario": "o1", "routes": [[[0, 0], [1, 0]]]},
        }
        text = resolved(beamtrack.load(path, needed.get(path.stem, {})))
        assert resolved(load_text(tmp_path, text)) == text


@pytest.mark.parametrize("wrong", ["lane_width: 3.7", "lane_width_m: wide", "lane_width_m: -1"])
def test_the_schema_catches_mistakes(wrong):
    document = YAML(typ="safe", pure=True).load(HIGHWAY.replace("lane_width_m: 3.7", wrong))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, json_schema(block_classes()))
