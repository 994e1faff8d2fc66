import gc
import re
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from beamtrack.channel.mobility.recorded import Recorded
from beamtrack.channel.mobility.track import Tracks
from beamtrack.readers.sumo import SumoTracks
from beamtrack.support.errors import InputError

EXAMPLE = Path(__file__).parents[2] / "examples" / "traffic.fcd.xml.gz"
# On the central meridian of a UTM zone, where the network's north is true north.
ORIGIN = (9.0, 48.0)
NODES = """<nodes><node id="a" x="8.999" y="48"/><node id="b" x="9" y="48"/>
<node id="c" x="9" y="48.001"/></nodes>"""
EDGES = '<edges><edge id="ab" from="a" to="b"/><edge id="bc" from="b" to="c"/></edges>'
CARS = '<routes><flow id="f" begin="0" end="15" number="3" from="ab" to="bc"/></routes>'


def drive(path, coverage=(-40, -40, 40, 40), **options):
    source = Recorded(
        SumoTracks(path=path, ue_height_m=1.5, **options), coverage=coverage, frame_s=0.1
    )
    return Tracks.join(list(source.drive(np.random.default_rng(0))))


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """Three cars that turn left from east to north, as SUMO writes them in several ways."""
    if not (shutil.which("sumo") and shutil.which("netconvert")):
        pytest.skip("SUMO is not installed (apt install sumo)")
    folder = tmp_path_factory.mktemp("sumo")

    def run(command):
        words = [*command.split(), "--xml-validation", "never"]
        subprocess.run(words, cwd=folder, check=True, capture_output=True, timeout=60)

    for name, text in {"n.xml": NODES, "e.xml": EDGES, "r.xml": CARS}.items():
        (folder / name).write_text(text)
    run("netconvert -n n.xml -e e.xml --proj.utm -o net.xml")
    sumo = "sumo -n net.xml -r r.xml --xml-validation.net never --xml-validation.routes never"
    sumo += " --step-length 0.2 --fcd-output"
    run(f"{sumo} metres.xml")
    run(f"{sumo} geo.xml.gz --fcd-output.geo")
    run(f"{sumo} sparse.xml --device.fcd.period 1 --human-readable-time")
    corner = re.search(r'<junction id="b".*? x="(.*?)" y="(.*?)"', (folder / "net.xml").read_text())
    x, y = float(corner[1]), float(corner[2])
    return folder, np.array([x, y, 0]), (x - 40, y - 40, x + 40, y + 40)


def test_metres_and_degrees_give_the_same_passes(simulated):
    folder, corner, coverage = simulated
    metres = drive(folder / "metres.xml", coverage)
    geo = drive(folder / "geo.xml.gz", origin_lon_lat=ORIGIN)
    assert len(metres.lengths) == 3
    np.testing.assert_allclose(geo.lengths, metres.lengths, atol=1)
    frames = min(geo.lengths[0], metres.lengths[0])
    np.testing.assert_allclose(
        geo.position_m[:frames], metres.position_m[:frames] - corner, atol=0.2
    )
    np.testing.assert_allclose(metres.heading_rad[[0, -1]], [0, np.pi / 2], atol=0.01)


def test_a_longer_period_and_clock_times(simulated):
    folder, _, coverage = simulated
    sparse, dense = (drive(folder / name, coverage) for name in ("sparse.xml", "metres.xml"))
    np.testing.assert_allclose(sparse.lengths, dense.lengths, atol=1)


def test_the_files_own_unit_decides(simulated):
    folder = simulated[0]
    with pytest.raises(InputError, match="; set origin_lon_lat"):
        drive(folder / "geo.xml.gz")
    with pytest.raises(InputError, match="unset origin_lon_lat"):
        drive(folder / "metres.xml", origin_lon_lat=ORIGIN)


def test_example_file():
    tracks = drive(EXAMPLE, (-50, 0, 50, 40))
    x, y, z = tracks.position_m.T
    assert len(tracks.lengths) == 48
    assert set(zip(tracks.lane, y, z, strict=True)) == {(0, 20.4, 1.5), (4, 23.6, 1.5)}
    np.testing.assert_allclose(tracks.along_m, np.where(tracks.lane == 0, x + 50, 50 - x))


def write(path, positions, speed=1):
    car = f'<vehicle id="a" x="{{}}" y="0" angle="90" speed="{speed}"/>'
    steps = (
        f'<timestep time="{time}">{"" if x is None else car.format(x)}</timestep>\n'
        for time, x in enumerate(positions)
    )
    path.write_text(f"<fcd-export>\n{''.join(steps)}</fcd-export>")
    return path


@pytest.mark.parametrize("positions", [[0, 1, 2, 30, 31], [0, 1, 2, *[None] * 5, 3, 4]])
def test_teleports_and_gaps_split(tmp_path, positions):
    assert drive(write(tmp_path / "f.xml", positions)).lengths.tolist() == [21, 11]


def test_degrees_without_the_comment_are_not_taken_for_metres(tmp_path):
    path = write(tmp_path / "f.xml", [9, 9.0001, 9.0002], speed=11)
    with pytest.raises(InputError, match="set origin_lon_lat"):
        drive(path)
    assert drive(path, origin_lon_lat=(9, 0)).position_m[-1, 0] == pytest.approx(22.26, abs=0.01)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for steps in (2500, 10_000):
        path = write(tmp_path / "f.xml", range(steps))
        drive(path)
        gc.collect()  # or the peak depends on when an earlier parser is freed
        tracemalloc.start()
        drive(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>&b;</fcd-export>', "DOCTYPE"),
        ("<routes/>", "not floating-car data"),
        ("<fcd-export/>", "no vehicles"),
        ('<fcd-export>\n<timestep time="0"><vehi', "line 2: not complete XML"),
        ('<fcd-export><timestep time="1"/>\n<timestep time="0"/>', "line 2: time '0'"),
        ('<fcd-export><timestep time="0">\n<vehicle id="a" x="1"/>', "line 2: a vehicle needs"),
        ("<fcd-export>" + "<a>" * 20, "nested"),
        ("<!--" + "a" * 5_000_000, "bytes long"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "f.xml").write_text(text)
    with pytest.raises(InputError, match=message):
        drive(tmp_path / "f.xml")
