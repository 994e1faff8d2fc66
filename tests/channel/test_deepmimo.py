import json
import logging
import pickle
import sys

import numpy as np
import pytest
from deepmimo_street import STATIONS, WAVELENGTH_M, grid, matrices, write
from scenes import tracks_at

import beamtrack
from beamtrack.blocks.deepmimo_channel import DeepmimoChannel
from beamtrack.readers import deepmimo_files
from beamtrack.support.errors import InputError, RunError

deepmimo = pytest.importorskip("deepmimo")

ROUTES = [[[-19, 0], [19, 0]]]
BS_DEG, UE_DEG, HEADING_DEG = (-70, 25, 15), (60, -30, 40), 35
TURNED = {"bs_orientation_deg": BS_DEG, "ue_orientation_deg": UE_DEG}
POWER = "power_t001_tx000_r000.npz"


@pytest.fixture
def street(tmp_path):
    return write(tmp_path / "street")


def block(folder, **settings):
    usual = {"bs_transmitter": 1, "routes": ROUTES, "speed_mps": 14, "speed_std_mps": 1}
    return DeepmimoChannel(scenario=folder, **usual | settings)


def site(folder, **settings):
    channel = block(folder, **settings)
    return channel.site(channel.mobility())


def phasors(own, positions_m):
    """[positions, BS beams, UE beams, paths]"""
    tracks = tracks_at(positions_m, np.radians(HEADING_DEG))
    pairs = np.argwhere(np.ones((own.bs.beams, own.ue.beams)))
    found = own.phasors(pairs, tracks, own.propagation.paths(tracks, None))
    return found.reshape(len(positions_m), own.bs.beams, own.ue.beams, -1)


def warnings_of(caplog, folder, **settings):
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        block(folder, **settings).check_files()
    return " ".join(caplog.messages)


def their_channels(folder, monkeypatch, rows, bs_shape, ue_shape):
    """[rows, UE elements, BS elements, paths] by DeepMIMO itself, with the paths in our order."""
    monkeypatch.chdir(folder.parent.parent)
    names = list(matrices((0, 0, 9), grid()[:1]))
    dataset = deepmimo.load(folder.name, tx_sets={2: [1]}, rx_sets={0: rows}, matrices=names)
    params = deepmimo.ChannelParameters(freq_domain=False)
    params.bs_antenna.shape, params.ue_antenna.shape = np.array(bs_shape), np.array(ue_shape)
    # It lists the turns about x, y and z.
    params.bs_antenna.rotation = np.array(BS_DEG[::-1])
    params.ue_antenna.rotation = np.add(UE_DEG, [HEADING_DEG, 0, 0])[::-1]
    channels = np.asarray(dataset.compute_channels(params))
    power = np.asarray(dataset.power)
    order = np.where((power[:, 0] > power[:, 2])[:, None], [1, 0, 2], [1, 2, 0])
    return np.take_along_axis(channels, order[:, None, None], axis=-1)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_beam_gains_and_phases_match_deepmimos_own_channels(tmp_path, monkeypatch, suffix):
    folder = write(tmp_path / "deepmimo_scenarios/street", suffix=suffix)
    rows = np.flatnonzero(grid()[:, 1] == 0)[4:-4:8]
    ours = site(folder, bs_transmitter=(2, 1), **TURNED)
    channels = their_channels(folder, monkeypatch, rows, (16, 8), (8, 4))
    # It counts elements along each row, from the lowest; we count down each column.
    bs, ue = (
        end.weights.reshape(end.beams, end.array.columns, -1).transpose(0, 2, 1)[:, ::-1]
        for end in (ours.bs, ours.ue)
    )
    bs, ue = bs.reshape(len(bs), -1).conj(), ue.reshape(len(ue), -1).conj()
    theirs = abs(np.einsum("bt,ur,nrtp->nbup", bs, ue, channels, optimize=True))
    found = abs(phasors(ours, grid()[rows]))
    np.testing.assert_allclose(found, theirs, rtol=0, atol=1e-5 * theirs.max())

    # Its arrays have their origin at a corner and ours in the middle, so phases need one element.
    single = {f"{end}_{what}": (1, 1) for end in ("bs", "ue") for what in ("array", "beams")}
    found = phasors(site(folder, bs_transmitter=(2, 1), fading="coherent", **single), grid()[rows])
    theirs = their_channels(folder, monkeypatch, rows, (1, 1), (1, 1))
    np.testing.assert_allclose(found, theirs, rtol=1e-4)


def test_the_direct_path_through_a_turned_array_is_friis_times_the_array_factor(street, tmp_path):
    np.save(tmp_path / "w.npy", np.exp(0.3j * np.pi * np.arange(16))[None] / 4)
    arrays = {
        "bs_array": (16, 1),
        "bs_weights": tmp_path / "w.npy",
        "bs_orientation_deg": (-60, 0, 20),
    }
    ours = site(street, ue_array=(1, 1), ue_beams=(1, 1), **arrays)
    positions = ours.propagation.points_m
    line = positions - STATIONS[1, 0]
    distance = np.linalg.norm(line, axis=1)
    yaw, roll = np.radians([-60, 20])
    axis = [-np.sin(yaw) * np.cos(roll), np.cos(yaw) * np.cos(roll), np.sin(roll)]
    half = np.pi / 2 * (line @ axis / distance - 0.3)
    expected = abs(np.sin(16 * half) / np.sin(half)) / 4 * WAVELENGTH_M / (4 * np.pi * distance)
    found = abs(phasors(ours, positions)[:, 0, 0, 0])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * expected.max())


def without_the_carrier(found):
    found["phase"] += 360 * found["delay"] * 28e9
    found["phase"] %= 360


def from_the_first_path(found):
    without_the_carrier(found)
    found["delay"] -= found["delay"][:, 1:2]


@pytest.mark.parametrize("change", [None, without_the_carrier, from_the_first_path])
def test_the_coherent_sum_between_receivers_is_the_true_one(tmp_path, caplog, change):
    tracer = {"raytracer_name": "Sionna Ray Tracing"} if change else {}
    folder = write(tmp_path / "A Street", change=change, **tracer)
    single = {f"{end}_{what}": (1, 1) for end in ("bs", "ue") for what in ("array", "beams")}
    between = np.column_stack([np.linspace(-18, 18, 50), np.full(50, 0.07), np.full(50, 2)])
    found = phasors(site(folder, fading="coherent", **single), between).sum(axis=-1).ravel()
    true = matrices(STATIONS[1, 0], between)
    expected = np.nansum(10 ** (true["power"] / 20) * np.exp(1j * np.radians(true["phase"])), 1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01 * abs(expected).max())
    assert not warnings_of(caplog, folder, fading="coherent")


def test_the_array_faces_the_route_and_the_ue_follows_a_slope(tmp_path):
    slope = grid() + grid()[:, :1] * [0, 0, 0.1]
    ours = site(write(tmp_path / "hill", slope), routes=[[[-7, 0], [13, 0]]])
    yaw, tilt, _ = np.degrees(ours.bs.orientation_rad)
    assert (yaw, tilt) == pytest.approx((-90, 14.8), abs=0.5)
    paths = ours.propagation.paths(tracks_at([[13, 0, 2]]), None)
    line = np.subtract([13, 0, 3.3], STATIONS[1, 0])
    np.testing.assert_allclose(paths.departure[0, 0], line / np.linalg.norm(line), atol=1e-5)


def test_layers_of_receivers_must_be_chosen(tmp_path):
    folder = write(tmp_path / "floors", np.vstack([grid(z_m=2), grid(z_m=5)]))
    with pytest.raises(InputError, match="choose a layer with ue_height_m"):
        site(folder)
    assert site(folder, ue_height_m=5).propagation.rows.min() >= len(grid())


def test_both_engines_track_and_stations_hand_over(street):
    settings = {"scenario": street, "routes": ROUTES, "episodes": 6, "channel.trajectories": 100}
    settings |= {"placement": "single", "policy": "exos", "learner": "naive", "fading": "none"}
    for engine in ("stream", "batch"):
        frames = beamtrack.run("deepmimo", settings | {"transmitter": 1}, engine=engine).frames
        assert frames.strongest.nunique() > 8 and frames.power_loss_db.mean() < 1
    stations = [{"transmitter": [2, 0]}, {"transmitter": [2, 1]}]
    settings |= {"stations": stations, "channel.calibration_passes": 2}
    settings |= {"channel.bs_array": [8, 1], "channel.bs_codebook": "dft"}
    frames = beamtrack.run("deepmimo", settings, engine="batch").frames
    ends = frames.groupby("episode").station
    assert (ends.nth(10) == 0).all() and (ends.last() == 1).all()


def test_tracks_are_cut_to_the_grid(street, tmp_path, caplog):
    (tmp_path / "t.csv").write_text("time,x,y,z\n0,-40,0.5,3.5\n8,40,0.5,3.5\n")
    settings = {"routes": None, "tracks": tmp_path / "t.csv"}
    points = site(street, **settings).propagation.points_m
    assert points[[0, -1]].tolist() == [[-20, 0.5, 2], [20, 0.5, 2]]
    assert "tracks have heights of their own" in warnings_of(caplog, street, **settings)


def dark_from(x_m):
    def change(found):
        for name in found.keys() - {"rx_pos", "tx_pos"}:
            found[name][found["rx_pos"][:, 0] >= x_m] = np.nan

    return change


def changed(name, how):
    return lambda found: found.update({name: how(found[name])})


def test_receivers_with_no_path_are_outages_also_when_cached(tmp_path, caplog):
    folder = write(tmp_path / "shadow", change=dark_from(10))
    for _ in range(2):
        assert "no path at 37 of 153 points, first at x = 10.0" in warnings_of(caplog, folder)
    gain = abs(phasors(site(folder, fading="coherent"), [[9.8, 0, 2], [9.9, 0, 2]]))
    assert gain[0].max() > 0 and (gain[1] == 0).all()
    write(folder)
    assert not warnings_of(caplog, folder)


LORRY = {"kind": "lorry", "lane": [[-50, 4], [50, 4]], "speed_mps": 9, "spacing_m": 50}


@pytest.mark.parametrize(
    "files, settings, words",
    [
        ({"receivers_m": grid(1.0)}, {}, "1 m apart and the UE moves 0.28"),
        ({"change": changed("power", lambda db: db + 30)}, {}, "+30.0 dB from free space"),
        ({"change": changed("phase", np.negative)}, {"fading": "coherent"}, "do not follow"),
        ({"receivers_m": grid(z_m=40)}, {"blockers": [LORRY]}, "blockers stand at z = 0"),
    ],
)
def test_doubts_are_said(tmp_path, caplog, files, settings, words):
    assert words in warnings_of(caplog, write(tmp_path / "s", **files), **settings)


@pytest.mark.parametrize(
    "files, words",
    [
        ({"change": dark_from(-50)}, "no receiver on the UE's way has a path"),
        ({"change": changed("aod_el", lambda deg: 90 - deg)}, "angles of departure are"),
        ({"change": changed("aoa_az", lambda deg: deg + 180)}, "angles of arrival are"),
        ({"change": changed("delay", lambda s: s * 1e9)}, "delays must be in seconds"),
        ({"change": changed("power", lambda db: 10 ** (db / 10))}, "no loss in dB"),
        ({"change": changed("phase", lambda deg: deg * np.nan)}, "no finite phase"),
        ({"change": changed("delay", lambda s: s[:-1])}, "delay_t001.*its shape"),
        ({"change": changed("rx_pos", lambda m: m[:, :2])}, "x, y, z positions"),
        ({"change": lambda found: found.pop("aoa_el")}, "aoa_el_t001_tx000_r000.* is missing"),
        ({"frequency": 0}, "give carrier_hz"),
        ({"frequency": [1]}, "params.json: cannot be read"),
    ],
)
def test_a_scenario_that_cannot_be_right_is_refused(tmp_path, files, words):
    with pytest.raises(InputError, match=words):
        block(write(tmp_path / "s", **files)).check_files()


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"routes": None}, "span x = -20 to 20, y = -1 to 1, z = 2, .* at x = 3, y = 14"),
        ({"routes": [[[0, 0], [25, 0]]]}, "leaves the receivers at x = 20.3.*by up to 5 m"),
        ({"bs_transmitter": None}, r"several transmitters.* or \[2, 1\] \(x = 15, y = -7, z = 7\)"),
        ({"bs_transmitter": 2}, "several transmitters"),
        ({"bs_transmitter": (1, 1)}, "no such transmitter"),
        ({"bs_transmitter": 0}, "no such transmitter"),
        ({"receivers": 7}, r"set receivers to 0 \(street: x = -20 to 20"),
        ({"carrier_hz": 60e9}, "traced at 28 GHz, but carrier_hz is 60 GHz"),
        ({"bs_position_m": (0, 0, 10)}, r"is at \(3, 14, 6\)"),
        ({"ue_height_m": 1.5}, "no receiver is at ue_height_m"),
        ({"stations": 2}, "list the scenario's stations"),
    ],
)
def test_settings_that_do_not_fit_the_scenario_are_refused(street, settings, words):
    with pytest.raises(InputError, match=words):
        block(street, **settings).check_files()


def test_a_second_set_of_users_must_be_chosen(street):
    params = json.loads((street / "params.json").read_text())
    params["txrx_sets"]["txrx_set_3"] = {"id": 3, "num_points": "9", "is_rx": True}
    (street / "params.json").write_text(json.dumps(params))
    with pytest.raises(InputError, match="several sets of receivers.* or 3"):
        site(street)
    assert len(site(street, receivers=0).propagation.rows) == 153


def test_a_folder_that_is_no_static_scenario_is_explained(tmp_path):
    with pytest.raises(InputError, match=r"never downloads.*deepmimo\.download"):
        site(tmp_path / "o1_28")
    with pytest.raises(InputError, match="v2 and v3 are not read"):
        site(tmp_path)
    first, second = (write(tmp_path / f"scene_{n}") for n in range(2))
    with pytest.raises(InputError, match="2 scenario.*dynamic.*scene_0"):
        site(tmp_path)
    (first / "params.json").rename(tmp_path / "params.json")
    assert site(first).bs.orientation_rad == site(second).bs.orientation_rad


@pytest.mark.parametrize("form", ["objects", "bare", "cut", "large"])
def test_a_bad_file_never_reaches_the_packages_loader(street, monkeypatch, form):
    path = street / POWER
    if form == "objects":
        np.savez(path, power=np.array([[-80.0, None]], object))
    elif form == "large":
        monkeypatch.setattr(deepmimo_files, "MAX_ENTRIES", 4 * len(grid()) - 1)
    else:
        path.write_bytes(pickle.dumps([[-80.0]]) if form == "bare" else path.read_bytes()[:999])
    loaded, load_mat = [], deepmimo.utils.load_mat
    monkeypatch.setattr(
        deepmimo.utils, "load_mat", lambda file, name: loaded.append(name) or load_mat(file, name)
    )
    with pytest.raises(InputError, match=POWER):
        site(street)
    assert "rx_pos" in loaded and "power" not in loaded


def test_without_the_package_the_error_names_the_extra(street, monkeypatch):
    monkeypatch.setitem(sys.modules, "deepmimo", None)
    with pytest.raises(RunError, match=r'pip install "\.\[deepmimo\]"'):
        site(street)
