import numpy as np
import pytest
from scenes import needs_sionna, tracks_at

from beamtrack.blocks.cdl_channel import CdlChannel
from beamtrack.blocks.umi_channel import UmiChannel
from beamtrack.phy.arrays import PlanarArray, angles_of, unit_vector
from beamtrack.support.errors import InputError

pytestmark = needs_sionna
STREET = {"routes": [[(-20, -22), (20, -22)]], "spacing_m": 0.5}


def model(kind, **settings):
    block = kind(**{**STREET, **settings})
    return block.propagation(block.mobility())


def beam_powers(channels):
    """Each DFT beam's share of the mean power, from [samples, elements]."""
    power = (abs(np.fft.fft(channels)) ** 2).mean(axis=0)
    return power / power.sum()


def ray_beam_powers(table, end):
    steering = PlanarArray(8, 1).response(table[end])
    return beam_powers((table["amplitude"][..., None] * steering).reshape(-1, 8))


def sionna_arrays():
    import sionna.phy
    from sionna.phy.channel import tr38901

    sionna.phy.config.seed = 0
    line = tr38901.AntennaArray(1, 8, "single", "V", "omni", 30e9)
    return tr38901, line, tr38901.Antenna("single", "V", "omni", 30e9)


@pytest.mark.parametrize("profile, zenith_deg", [("D", 98.5), ("E", 99.6)])
@pytest.mark.parametrize("end", ["departure", "arrival"])
def test_cdl_has_the_angular_spectrum_of_sionnas_own(profile, zenith_deg, end):
    tr38901, line, single = sionna_arrays()
    ue, bs = (single, line) if end == "departure" else (line, single)
    cdl = tr38901.CDL(profile, 1e-7, 30e9, ue, bs, ut_orientation=[0.0, 0.0, 0.0])
    theirs = beam_powers(cdl(1000, 1, 1.0)[0].sum(dim=5).numpy().reshape(-1, 8))
    # Where the line of sight is the table's own, nothing is shifted.
    x, _, z = (30 * unit_vector(np.radians(zenith_deg), 0.0)).tolist()
    ours = model(CdlChannel, profile=profile, routes=[[(x, 0), (x + 0.01, 0)]], ue_height_m=10 + z)
    np.testing.assert_allclose(ray_beam_powers(ours.build(), end), theirs, rtol=0.2)


@pytest.mark.parametrize("profile, direct_share", [("a", None), ("d", 0.888)])
def test_cdl_follows_the_ue_with_free_space_loss(profile, direct_share):
    cdl = model(CdlChannel, profile=profile)
    power, offset = abs(cdl.table["amplitude"]) ** 2, cdl.points_m - (0, 0, 10)
    friis = (0.00999308 / (4 * np.pi * np.linalg.norm(offset, axis=1))) ** 2
    np.testing.assert_allclose(power.sum(axis=1), friis, rtol=1e-4)
    mean = np.sum(power * np.exp(1j * angles_of(cdl.table["departure"])[1]), axis=1)
    assert abs(np.angle(mean * np.exp(-1j * angles_of(offset)[1]))).max() < 0.1
    if direct_share:
        np.testing.assert_allclose(power[:, 0] / friis, direct_share, atol=0.001)


def test_coherent_fading_is_continuous_from_one_point_to_the_next():
    cdl = model(CdlChannel, profile="c", fading="coherent")
    middle = cdl.points_m[10:12].mean(axis=0)
    tracks = tracks_at(middle + np.outer([-1e-6, 1e-6], [1, 0, 0]))
    paths = cdl.paths(tracks, np.random.default_rng(0))
    assert paths.place[0] != paths.place[1]
    np.testing.assert_allclose(paths.amplitude[0], paths.amplitude[1], rtol=0.03)


@pytest.mark.parametrize("line_of_sight", [True, False])
def test_umi_has_the_power_and_spectrum_of_sionnas_own_drop(line_of_sight, monkeypatch):
    import torch

    tr38901, line, single = sionna_arrays()
    umi = model(UmiChannel, line_of_sight=line_of_sight)
    los, large_scale, rays = umi._draw()
    monkeypatch.setattr(type(umi), "_draw", lambda _: (los, large_scale, rays))
    table = umi.build()

    # The same rays, with fresh phases each time, through Sionna's own coefficients.
    theirs = tr38901.UMi(30e9, "low", single, line, "downlink")
    points = torch.tensor(umi.points_m[None], dtype=torch.float32)
    still, outdoors = torch.zeros_like(points), torch.zeros(points.shape[:2], dtype=torch.bool)
    bs = torch.tensor([[[0.0, 0.0, 10.0]]])
    theirs.set_topology(points, bs, still, 0 * bs, still, outdoors, line_of_sight)
    rays.phases = None
    theirs._lsp = large_scale
    monkeypatch.setattr(tr38901.RaysGenerator, "__call__", lambda *_: rays)
    channels = np.stack([theirs(1, 1.0)[0].sum(dim=5).numpy().reshape(-1, 8) for _ in range(30)])
    ratio = (abs(channels) ** 2).mean(axis=(0, 2)) / (abs(table["amplitude"]) ** 2).sum(axis=1)
    assert ratio.mean() == pytest.approx(1, abs=0.05)
    expected = beam_powers(channels.reshape(-1, 8))
    np.testing.assert_allclose(ray_beam_powers(table, "departure"), expected, rtol=0.2)


def test_umi_is_spatially_consistent_and_repeats_by_drop():
    import torch

    state = torch.get_rng_state()
    umi = model(UmiChannel, line_of_sight=False)
    rays = umi.rays(umi.points_m - (0, 0, 10), np.random.default_rng(0))
    assert torch.equal(torch.get_rng_state(), state)

    def drift(values, points):
        return np.median(abs(values[points:] - values[:-points]))

    for values in (np.log(rays.gain.sum(axis=1)), rays.departure, rays.arrival):
        assert drift(values, 1) < 0.5 * drift(values, 40)
    first = umi.build()["amplitude"]
    np.testing.assert_array_equal(first, umi.build()["amplitude"])
    other = model(UmiChannel, line_of_sight=False, drop=1).table["amplitude"]
    assert abs(other[:, 0] / first[:, 0]).std() > 0.1


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"carrier_hz": 140e9}, "0.5 to 100 GHz"),
        ({"ue_height_m": 1}, "more than 1 m high"),
        ({"routes": None}, "routes or tracks"),
        ({"bs_position_m": (0, -22, 1.5)}, "drives through the BS"),
        ({"spacing_m": 0.01}, "over 1,000 points"),
    ],
)
def test_settings_outside_the_model_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        model(UmiChannel, **settings)
