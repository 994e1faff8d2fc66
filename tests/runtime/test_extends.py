import pytest
from conftest import ROOT

import beamtrack
from beamtrack.engine.catalog import block_types, bundled
from beamtrack.runtime.loader import to_yaml
from beamtrack.support.errors import nearest

V1 = ROOT / "tests/released/v1"
ADC = "blocks:\n  adc: {type: adc}\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, name="child.yaml", **settings):
        (tmp_path / name).write_text(text)
        return beamtrack.load(tmp_path / name, settings)

    return write_and_load


def wires(graph):
    return {str(edge) for edge in graph.connections}


@pytest.mark.parametrize("name", ["highway", "urban", "markov", "sionna-canyon", "sionna-city"])
def test_the_short_files_mean_what_the_long_ones_did(name):
    old, new = beamtrack.load(V1 / f"flowgraphs/{name}.yaml"), beamtrack.load(name)
    assert set(old.edges()) <= set(new.edges())
    added = set(new.edges()) - set(old.edges())
    assert all(new.input_port(edge).setup for edge in added)
    assert old.processes() == new.processes()
    assert old.nodes["channel"].block.settings() == new.nodes["channel"].block.settings()


def test_a_file_without_setup_keeps_exactly_its_wiring():
    path = V1 / "examples/own_block.yaml"
    written = [line[4:] for line in path.read_text().splitlines() if line.startswith("  - ")]
    assert [str(edge) for edge in beamtrack.load(path).connections] == written


def test_the_bundled_yaml_stays_short():
    files = [*bundled().values(), *ROOT.glob("examples/*.yaml")]
    assert sum(len(path.read_text().splitlines()) for path in files) <= 700


def test_a_child_overrides_its_parent_and_settings_override_both(load):
    text = "extends: urban\nvariables: {snr_db: 7, seed: 3}\nblocks: {channel: {scatter_paths: 5}}"
    channel = load(text, seed=9).nodes["channel"].block
    assert (channel.snr_db, channel.seed) == (7, 9)
    assert (channel.scatter_paths, channel.turn_probability) == (5, 0.5)


def test_each_path_counts_from_its_own_file_and_resolved_needs_no_parent(load, tmp_path):
    parent = tmp_path / "site/base.yaml"
    parent.parent.mkdir()
    parent.write_text("extends: markov\nvariables: {chain: chain.csv}")
    graph = load("extends: site/base.yaml\nvariables: {model: saved}")
    assert graph.nodes["channel"].block.chain == tmp_path / "site/chain.csv"
    assert graph.nodes["learner"].block.model == tmp_path / "saved"
    parent.unlink()
    resolved = to_yaml(graph, block_types())
    assert to_yaml(load(resolved), block_types()) == resolved


def test_a_variable_lapses_with_its_last_use(load):
    with pytest.raises(beamtrack.InputError, match="unknown variable 'speed_mps'"):
        beamtrack.load("markov", {"speed_mps": 3})
    with pytest.raises(beamtrack.InputError, match="did you mean 'channel.snr_db'"):
        load("extends: highway\nblocks: {channel: {snr_db: 3}}", snr_db=9)


@pytest.mark.parametrize(
    "ends", ["channel.burst -> {} -> matched_filter.burst", "channel -> {} -> matched_filter"]
)
def test_insertion_replaces_the_connection(load, ends):
    before = wires(beamtrack.load("highway"))
    after = wires(load(f"extends: highway\n{ADC}insert:\n  - {ends.format('adc')}"))
    assert before - after == {"channel.burst -> matched_filter.burst"}
    assert after - before == {"channel.burst -> adc.burst", "adc.burst -> matched_filter.burst"}
    assert wires(load("extends: child.yaml\nremove: [adc]", "grandchild.yaml")) == before


def test_a_renamed_block_keeps_its_wires_and_a_new_one_can_start_first(load):
    text = "extends: highway\nrename: {channel: road}\nblocks:\n  adc: {type: adc}\n  road: {}\n"
    graph = load(text + "connections: [road -> adc]")
    assert list(graph.nodes)[:2] == ["adc", "road"]
    renamed = {wire.replace("channel.", "road.") for wire in wires(beamtrack.load("highway"))}
    assert wires(graph) == {*renamed, "road.burst -> adc.burst"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#\nextends: higway", ":2: unknown flowgraph 'higway'; did you mean 'highway'"),
        ("#\nextends: gone.yaml", ":2: cannot extend 'gone.yaml': there is no file"),
        ("#\nextends: child.yaml", ":2: .*cycle: child.yaml -> child.yaml"),
        ("extends: [highway, urban]", ":1: expected one"),
        ("extends: highway\nvariables:\n  snr: 3", ":3: no block uses.*did you mean 'snr_db'"),
        ("extends: highway\nvariables:\n  carrier_hz: 3", ":3: .*mean 'channel.carrier_hz'"),
        ("extends: highway\nblocks:\n  chanel: {slots: 9}", ":3: .*did you mean 'channel'"),
        ("extends: highway\nblocks:\n  feedback:", r":3: .*remove: \[feedback\]"),
        ("extends: highway\nblocks:\n  policy: {carrier_hz: 9}", ":3: .*'channel.carrier_hz'"),
        ("extends: highway\nblocks:\n  channel: {takes: [slots]}", ":3: unknown variable 'slots'"),
        ("extends: highway\nremove: [pacer]", ":2: unknown block 'pacer'"),
        ("extends: highway\nrename: {channel: policy}", ":2: there is already a block"),
        ("extends: highway\nsetup: [chanel]", ":2: .*did you mean 'channel'"),
        ("extends: highway\nconnections: [detector -> learner]", ":2: no output of detector"),
        ("extends: highway\nconnections: [a -> b.x -> c]", ":2: b.x could be an input"),
        (f"extends: highway\n{ADC}insert: [channel -> adc -> detector]", ":4: no connection leads"),
        (f"extends: highway\n{ADC}insert: [beacon_tx -> adc -> channel]", ":4: .*more than once"),
        (f"extends: highway\n{ADC}insert: [detector -> adc -> feedback]", ":4: .*has no input"),
        ("extends: highway\nblocks: {b: {type: road_channel}}\nsetup: [channel, b]", "each offer"),
        ("version: 1\nremove: [adc]", ":2: .*needs `extends`"),
    ],
)
def test_a_mistake_is_refused_with_its_line(load, text, message):
    with pytest.raises(beamtrack.InputError, match=rf"child\.yaml.*{message}"):
        load(text)


def test_a_cycle_through_several_files_and_too_long_a_line_of_them(load, tmp_path):
    for number in range(20):
        (tmp_path / f"{number}.yaml").write_text(f"\nextends: {(number + 1) % 20}.yaml")
    with pytest.raises(beamtrack.InputError, match="more than 16 files"):
        load("extends: 0.yaml")
    (tmp_path / "1.yaml").write_text("\n\nextends: 0.yaml")
    with pytest.raises(beamtrack.InputError, match=r"1\.yaml:3: .*0.yaml -> 1.yaml -> 0.yaml"):
        load("extends: 0.yaml")


def test_all_missing_wires_are_reported_and_none_suggests_a_scan_for_data(load):
    with pytest.raises(beamtrack.InputError) as refusal:
        load("extends: highway\nremove: [beacon_tx -> channel, matched_filter -> detector]")
    burst, data, gamma = str(refusal.value).splitlines()
    assert "channel.burst" in burst and "detector.gamma" in gamma
    assert data.endswith("channel.data is not connected; it could take beacon_tx.data")


def test_a_scan_cannot_be_wired_to_a_data_port(load):
    with pytest.raises(beamtrack.InputError, match=":2: .*sends a scan.*could take beacon_tx.data"):
        load("extends: highway\nconnections: [policy.action -> channel.data]")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("snr", "snr_db"),
        ("SNR_dB", "snr_db"),
        ("snrdb", "snr_db"),
        ("episode", "episodes"),
        ("sede", "seed"),
        ("lerner", "learner"),
        ("carrier_hz", None),
        ("gain_db", None),
        ("speed_kmh", "speed_mps"),
        ("xyz", None),
        ("", None),
    ],
)
def test_only_what_is_near_is_suggested(typed, meant):
    assert nearest(typed, ["snr_db", "episodes", "seed", "learner", "speed_mps"]) == meant
