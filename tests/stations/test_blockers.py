"""Blockage against TR 38.901's vectors and Sionna, and the traffic that causes it."""

import logging
import math
from types import SimpleNamespace

import numpy as np
import pytest

import beamtrack
from beamtrack.channel.blockers.flows import flows_from
from beamtrack.channel.blockers.screens import HOLDS_DEG, Bodies, holder_loss_db, screen_loss_db
from beamtrack.channel.blockers.traffic import Modelled
from beamtrack.phy.arrays import angles_of, rotation
from beamtrack.support.errors import InputError

WAVELENGTH_M = 299_792_458 / 28e9


def loss_db(bs, ue, centres, widths, heights, ways=None):
    """Round bodies, which look as wide from everywhere as a screen that turns."""
    bs, ue, centres = (np.array(each, float) for each in (bs, ue, centres))
    base = centres - np.outer(heights, [0, 0, 0.5])
    bodies = Bodies(
        base[None], np.zeros((1, len(base))), np.column_stack([widths, widths, heights])
    )
    direct = (bs - ue) / np.linalg.norm(bs - ue)
    arrival = np.vstack([direct, *([] if ways is None else ways)])[None]
    return screen_loss_db(ue[None], arrival, bs, bodies, WAVELENGTH_M)[0]


@pytest.mark.parametrize(
    ("bs", "ue", "centre", "size", "expected_db"),
    [
        *(
            ((20, 0, 1), (0, 0, 1), (2, y, 0.85), (0.3, 1.7), expected)
            for y, expected in ((0, 9.903), (0.15, 4.477), (0.3, 0.774), (0.5, 0.239))
        ),
        ((20, 0, 1), (0, 0, 1), (5, 0, 0.7), (4.8, 1.4), 17.314),
        ((50, 0, 10), (0, 0, 1.6), (4, 0, 0.7), (4.8, 1.4), 0.192),
        ((50, 0, 10), (0, 0, 1.6), (4, 0, 1.5), (13, 3), 23.272),
    ],
)
def test_model_b_gives_the_vectors(bs, ue, centre, size, expected_db):
    assert loss_db(bs, ue, [centre], [size[0]], [size[1]])[0] == pytest.approx(
        expected_db, abs=1e-3
    )


def random_ways(rng, count):
    ways = rng.standard_normal((count, 3)) * [1, 1, 0.3]
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(5))
def test_model_b_is_sionnas_on_direct_and_other_paths(seed):
    torch = pytest.importorskip("torch")
    blockage = pytest.importorskip("sionna.phy.channel.tr38901.blockage")
    rng = np.random.default_rng(seed)
    bs, ue = rng.uniform([-30, -30, 3], [30, 30, 8]), rng.uniform([-2, -2, 1], [2, 2, 1.6])
    widths, heights = rng.uniform(0.3, 8, 25), rng.uniform(1.4, 3.5, 25)
    centres = np.column_stack([rng.uniform(-12, 12, (25, 2)), heights / 2])
    ways = random_ways(rng, 200)
    places = {
        "ut_loc": torch.tensor(ue)[None, None],
        "bs_virtual_loc": torch.tensor(bs)[None, None, None],
    }
    scenario = SimpleNamespace(**places, precision="double", device="cpu", lambda_0=WAVELENGTH_M)
    zenith, azimuth = torch.tensor(np.degrees(angles_of(np.vstack([bs - ue, ways]))))
    others, direct = blockage.BlockageModelB(scenario, centres, widths, heights)(
        *(angle[1:].reshape(1, 1, 1, 1, -1) for angle in (azimuth, zenith)),
        *(angle[:1].reshape(1, 1, 1) for angle in (azimuth, zenith)),
    )
    ours = loss_db(bs, ue, centres, widths, heights, ways)
    np.testing.assert_allclose(ours, [direct.item(), *others.ravel().tolist()], atol=1e-3)
    assert ours.max() > 15


@pytest.mark.parametrize("hold", HOLDS_DEG)
def test_the_holders_body_is_sionnas(hold):
    torch = pytest.importorskip("torch")
    model = pytest.importorskip("sionna.phy.channel.tr38901.blockage").BlockageModelA
    ways, pose = random_ways(np.random.default_rng(0), 2000), (0.7, -0.3, 0.2)
    scenario = SimpleNamespace(precision="double", device="cpu", scenario_kind="umi")
    scenario.ut_orientations = torch.tensor(pose, dtype=torch.float64)[None, None]
    zenith, azimuth = torch.tensor(np.degrees(angles_of(ways)))[:, None, None, None]
    theirs = model(scenario, self_blocking=hold)._self_blocking_loss(azimuth, zenith)
    ours = holder_loss_db(ways @ rotation(*pose), hold)
    np.testing.assert_array_equal(ours, theirs.ravel())
    assert 0.1 < (ours == 30).mean() < 0.5


def test_a_lorry_is_as_wide_as_it_looks():
    def behind(heading_rad):
        bodies = Bodies(
            np.array([[[8.0, 3.5, 0]]]), np.array([[heading_rad]]), np.array([[13, 2.6, 3]])
        )
        ue, way = np.array([[0, 0, 1.5]]), np.array([[[1.0, 0, 0]]])
        return screen_loss_db(ue, way, np.array([60, 0, 1.5]), bodies, WAVELENGTH_M).item()

    assert behind(0) < 0.3 and behind(math.pi / 2) > 20


def test_a_lane_has_its_spacing_and_speed_and_no_two_lorries_overlap():
    (flow,) = flows_from(
        [{"kind": "lorry", "lane": [[0, 0], [0, 600]], "spacing_m": 40, "speed_mps": 10}]
    )
    rng, counts = np.random.default_rng(0), []
    for _ in range(200):
        bodies = Modelled(flow, 0.5).during(None, rng)(slice(100, 102))
        y = bodies.position_m[..., 1]
        np.testing.assert_allclose((y[1] - y[0]) % 600, 5)
        assert np.diff(np.sort(y[0])).min() >= 13 - 1e-9
        np.testing.assert_allclose(bodies.heading_rad, math.pi / 2)
        counts.append(y.shape[1])
    assert np.mean(counts) == pytest.approx(15, abs=1)


def first_passes(flowgraph, settings):
    medium = (
        beamtrack.load(flowgraph, {"channel.trajectories": 20, **settings})
        .nodes["channel"]
        .block.medium()
    )
    passes = next(medium.passes(np.random.default_rng(0)))
    edges = medium.link.stations.edges[:-1] if medium.link.stations else [0]
    return 10 * np.log10(np.maximum.reduceat(passes.gain, edges, axis=1))


def test_all_links_share_the_blockers_and_the_passes_stay_the_same():
    places = [{"position_m": [0, 15, 6]}, {"position_m": [0.5, 15, 6]}]
    places.append({"position_m": [0, -15, 6], "orientation_deg": [90, 10, 0]})
    lane = [{"kind": "lorry", "lane": [[200, 3.5], [-200, 3.5]], "spacing_m": 60}]
    clear, blocked = (
        first_passes("corridor", {"stations": places, "channel.blockers": own})
        for own in ([], lane)
    )
    is_down = clear - blocked > 10
    assert is_down[:, 0].mean() > 0.1 and (is_down[:, 0] == is_down[:, 1]).mean() > 0.98
    assert not is_down[:, 2].any()


def test_the_holders_body_hides_the_stations_behind():
    alone = {"channel.blockers": []}
    free, held = (
        first_passes("crowd", alone | {"channel.ue_hold": own}) for own in (None, "portrait")
    )
    np.testing.assert_allclose((free - held)[0], 0, atol=1e-3)
    # The walker passes the stations in turn, and each then lies behind.
    assert np.unique((free - held).round(), axis=0).tolist() == [
        [0, 0, 0],
        [30, 0, 0],
        [30, 30, 0],
        [30, 30, 30],
    ]


def fcd(tmp_path, kind):
    """A car drives along y = 0, past another that is parked with its front at (6.5, 4)."""
    steps = "".join(
        f'<timestep time="{t / 2}"><vehicle id="ue" x="{t * 2.5 - 20}" y="0" angle="90" speed="5" '
        f'type="car"/><vehicle id="big" x="6.5" y="4" angle="90" speed="0" type="{kind}"/>'
        "</timestep>"
        for t in range(17)
    )
    (tmp_path / "a.xml").write_text(f"<fcd-export>{steps}</fcd-export>")
    site = {"tracks": tmp_path / "a.xml", "coverage_m": [-20, -1, 20, 1], "blockers": []}
    return {"stations": 1, **{f"channel.{key}": value for key, value in site.items()}}


def test_sumos_other_vehicles_block_where_they_stand(tmp_path):
    settings = fcd(tmp_path, "heavy_Truck")
    clear, blocked = (
        first_passes("corridor", settings | {"channel.tracks_block": own})[:, 0]
        for own in (False, True)
    )
    x = np.linspace(-20, 20, len(clear))
    # Its 13 m are centred on x = 0, and lie 4 m into the 15 m to the station.
    assert (clear - blocked)[abs(x) < 4].min() > 10 and (clear - blocked)[abs(x) > 12].max() < 1


def test_a_vehicle_of_unknown_size_is_named_and_can_be_given_one(tmp_path, caplog):
    settings = fcd(tmp_path, "t7") | {"channel.tracks_block": True}
    with caplog.at_level(logging.WARNING):
        low = first_passes("corridor", settings)
    assert "'t7' do not tell them" in caplog.text and "as high as the UE's" in caplog.text
    high = first_passes("corridor", settings | {"channel.blocker_sizes_m": {"t7": [13, 2.6, 4]}})
    assert (low - high).max() > 20


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel.blockers": [{"kind": "lory", "area": [0, 0, 1, 1], "count": 1}]}, "lorry"),
        ({"channel.blockers": [{"kind": "bus", "lane": [[0, 0], [99, 0]]}]}, "with spacing_m"),
        ({"channel.blockers": [{"kind": "bus", "spacing": 3}]}, "entry 1: unknown key"),
        ({"lorry_spacing_m": 5}, "no shorter than a lorry"),
        ({"channel.tracks_block": True}, "needs tracks from sumo"),
        ({"stations": 9}, "from 1 to 8 stations"),
        ({"stations": []}, "from 1 to 8 stations"),
        ({"stations": [{}, {}]}, "are the same"),
        ({"stations": [{}, {"positon_m": [0, 0, 1]}]}, "station 1: unknown key"),
        ({"stations": [{}, {"position_m": [0, 1]}]}, "station 1: bs_position_m"),
    ],
)
def test_a_bad_site_is_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        beamtrack.load("corridor", settings).nodes["channel"].block.medium()
