"""Tracks as GPS receivers, spreadsheets and ray tracers write them."""

import functools
import operator
from pathlib import Path

import numpy as np
import pytest

from beamtrack.readers.sumo import SumoTracks, is_xml
from beamtrack.readers.track_file import TrackFile
from beamtrack.support.errors import InputError

CASES = Path(__file__).parents[1] / "cases"
GPS = {"origin_lon_lat": (10, 50)}
STEADY = [[0, 0, 22], [1, 5, 22], [2, 10, 22], [3, 15, 22]]


def read(path, **options):
    return (SumoTracks if is_xml(path) else TrackFile)(path=path, ue_height_m=1.5, **options)


def fixes(file):
    """The time from the start, x and y of the only vehicle."""
    (found,) = file.journeys((-99, -99, 99, 99))
    return found[:, :3] - [found[0, 0], 0, 0]


@pytest.fixture
def written(tmp_path):
    def written(text, suffix="", name="t.csv", **options):
        (tmp_path / name).write_text(text.replace("|", "\n"))
        return read(tmp_path / f"{name}{suffix}", **options)

    return written


@pytest.mark.parametrize(
    ("name", "options", "speed_mps", "doubt"),
    [
        ("track-clock-number/hhmmss.csv", GPS, 5.02, None),
        ("track-serial-days/serial.csv", {}, 5, None),
        ("gps-logs/drive_test.txt", GPS, 5.02, None),
        ("gps-logs/track.kml", GPS, 5.02, None),
        ("gps-logs/log.nmea", GPS, 4.78, "wrong checksum"),
        ("gps-logs/same_second.gpx", GPS, 5.02, "row 6 is the first of 1 position"),
    ],
)
def test_nine_seconds_at_a_steady_speed(name, options, speed_mps, doubt):
    file = read(CASES / name, **options)
    time, x, y = fixes(file).T
    assert time[-1] == 9
    np.testing.assert_allclose(np.diff(x) / np.diff(time), speed_mps, atol=0.01)
    np.testing.assert_allclose(y, 22, atol=0.3)
    assert [doubt in said for said in file.doubts] == [True] * bool(doubt)


def test_serial_days_are_the_dates_that_a_spreadsheet_shows():
    serial, dated = (read(CASES / f"track-serial-days/{name}.xlsx") for name in ("serial", "dated"))
    np.testing.assert_array_equal(*(next(file.journeys(())) for file in (serial, dated)))


@pytest.mark.parametrize(
    "times",
    [
        "235958 235959 0 1",
        "95958.5 95959.5 100000.5 100001.5",
        "20241231235958 20241231235959 20250101000000 20250101000001",
        "2024-03-24_12-11-58 2024-03-24_12-11-59 2024-03-24_12-12-00 2024-03-24_12-12-01",
        "739335.5 739335.50001157 739335.50002315 739335.50003472",
        "45375.5 45376.5 45377.5 45378.5",
        "120058 120059 120060 120061",
    ],
)
def test_forms_of_time(written, times):
    rows = (f"{time},{5 * n},22" for n, time in enumerate(times.split()))
    np.testing.assert_allclose(fixes(written("|".join(["time,x,y", *rows]))), STEADY)


@pytest.mark.parametrize(
    ("text", "suffix", "duration_s"),
    [
        ("t,x,y|120058,0,22|120059,1,22|120100,42,22|120101,43,22", "", 43),
        ("t,x,y|58,0,22|59,1,22|100,2,22|101,3,22", "", 43),
        ("t,x,y|120058,0,22|120059,1,22|120100,2,22|120101,3,22", ":time_s=t", 43),
        ("t,x,y|45375.001,0,22|45375.002,0.01,22|45375.003,0.02,22", "", 0.002),
    ],
    ids=["drove-on", "simulated", "named", "a-thousand-a-second"],
)
def test_seconds_that_resemble_another_form_stay_seconds(written, text, suffix, duration_s):
    assert fixes(written(text, suffix))[-1, 0] == pytest.approx(duration_s)


def test_positions_with_no_time():
    assert "no time column" in read(CASES / "track-no-time/xyz.dat").doubts[0]
    with pytest.raises(InputError, match=r"no time column.*xyz_straight.dat:time=1,x=2,y=3"):
        read(CASES / "track-no-time/xyz_straight.dat")
    assert not read(CASES / "track-no-time/xyz.dat:time=1,x=2,y=3").doubts
    (doubt,) = read(CASES / "track-no-time/xyz_straight.dat:time=1,x=2,y=3").doubts
    assert "about 0 m/s" in doubt


@pytest.mark.parametrize(
    ("text", "suffix", "options"),
    [
        ("22,0,0|22,5,1000|22,10,2000|22,15,3000", ":y=1,x=2,time_ms=3", {}),
        ("22,0,0|22,5,1000|22,10,2000|22,15,3000", "", {"columns": ["y", "x", "time_ms"]}),
        ("t,clock,x,y|9,0,0,22|9,1,5,22|9,2,10,22|9,3,15,22", ":time=clock", {}),
        ("id,t,x,y|1,0,0,22|2,1,5,22|3,2,10,22|4,3,15,22", ":skip=id", {}),
        ("t,x,y,k|0,0,22,a|1,5,22,a|2,10,22,a|3,15,22,a|0,9,9,b", ":k==a", {}),
        ("t,x,y|0:00:00,0,22|0:00:01,5,22|,7,22|0:00:02,10,22|0:00:03,15,22", "", {}),
        ("t,x,y|0,0,22|0,2,22|1,5,22|1,8,22|2,10,22|3,15,22|3,18,22", "", {}),
    ],
)
def test_named_columns_gaps_and_a_coarse_clock(written, text, suffix, options):
    np.testing.assert_allclose(fixes(written(text, suffix, **options)), STEADY)


def test_columns_that_are_left_out_are_named(written):
    summary = written("t,x,y,speed,note|0,0,22,5,a|1,5,22,5,b").summary
    assert summary.endswith("left out: column 'speed', column 'note'")


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"


def test_nmea_with_no_date_a_lost_fix_and_a_damaged_line(written):
    gga = "GNGGA,{},3359.9880,S,07000.{:04},W,{},08,0.9,545.4,M,46.9,M,,".format
    lines = [
        sentence("GPGSV,1,1,00"),
        sentence(gga("235958", 0, 1)),
        sentence(gga("235959", 99, 0)),
    ]
    lines += [sentence(gga("000000", 65, 1)).replace("0065", "0965")]
    lines += [f"NMEA,{sentence(gga('000001', 97, 1))},17", sentence(gga("000002", 130, 2))]
    file = written("|".join(lines), origin_lon_lat=(-70, -34))
    np.testing.assert_allclose(fixes(file), [[0, 0, 22], [3, -15, 22], [4, -20, 22]], atol=0.2)
    assert "line 4 is the first of 1 fix(es) with a wrong checksum" in file.doubts[0]


def test_kml_placemarks_with_times_are_a_track(written):
    mark = (
        "<Placemark><TimeStamp><when>2024-03-24T12:00:0{}+01:00</when></TimeStamp>"
        "<Point><coordinates>|{},50.0002,0|</coordinates></Point></Placemark>"
    ).format
    marks = "".join(mark(n, 10 + 7e-5 * n) for n in range(4))
    file = written(f"<kml><Folder>{marks}</Folder></kml>", **GPS)
    np.testing.assert_allclose(fixes(file), STEADY, atol=0.3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,x,y|0,0,22|0,0,25.5|1,20,22|1,20,25.5|2,40,22", {}, "t.csv:vehicle=COLUMN"),
        ("t,x,X|0,0,22|1,5,22", {}, "name one, as in t.csv:x=x"),
        ("x,y,z|0,22,1.5|5,22,1.5", {}, "t.csv:time=COLUMN, or give .* as routes"),
        ("0,22,30|5,23,30|2,24,30", {}, "there is no time column"),
        ("$GPRMC,120000,V,,,,,,,240324,,,N", {}, "no RMC or GGA sentence"),
        ("$GPRMC,120000,V,,,,,,,240324,,,N", {"suffix": ":x=1"}, "NMEA has no columns"),
        ("<fcd-export/>", {"suffix": ":x=1"}, "XML has no columns"),
        ("<kml><LineString/></kml>", {}, "not a route"),
        ("<kml><Track><when>2024-03-24</when></Track></kml>", {}, "1 times and 0 positions"),
        ("<kml><Track>", {}, "not complete KML"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', {}, "DOCTYPE"),
        ("PK", {"name": "t.kmz"}, "KMZ is not read; convert it to GPX"),
    ],
)
def test_refusals(written, text, options, message):
    with pytest.raises(InputError, match=message):
        written(text, **options)
