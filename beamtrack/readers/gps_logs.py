"""The logs of GPS receivers, in GPX, KML or NMEA 0183, as a table."""

import functools
import operator
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from beamtrack.readers.entries import seconds
from beamtrack.readers.table import Table
from beamtrack.readers.text import open_bytes, read_text
from beamtrack.readers.times import past_midnight
from beamtrack.support.errors import InputError

MAX_LOG_BYTES = 100_000_000

_MARKS = {"GPX": rb"<gpx", "KML": rb"<(\w+:)?kml\b", "NMEA": rb"\$[A-Z]{2}(RMC|GGA|GS[AV]|GLL),"}
_OTHER_SUFFIXES = (".kmz", ".fit", ".tcx", ".geojson", ".ubx", ".igc")
_CLOCK, _PLACE = r"(\d\d)(\d\d)(\d\d(?:\.\d+)?)", r"(\d+\.\d+),([NS]),(\d+\.\d+),([EW])"
# Valid fixes only. RMC comes first, since it has the date.
_SENTENCES = (
    re.compile(rf"\$[A-Z]{{2}}RMC,{_CLOCK},A,{_PLACE},[^,]*,[^,]*,(\d{{6}})\b"),
    re.compile(rf"\$[A-Z]{{2}}GGA,{_CLOCK},{_PLACE},[1-9](),"),
)
_CHECKED = re.compile(r"\$([^$*]*)\*([0-9A-Fa-f]{2})")

Point = tuple[float, float, float, int]


def log_format(path: Path) -> str | None:
    """GPX, KML or NMEA, by the file's content."""
    if path.suffix.lower() in _OTHER_SUFFIXES:
        raise InputError(
            f"{path}: {path.suffix[1:].upper()} is not read; convert it to GPX, as GPSBabel does"
            + ", or unzip the KML in it" * (path.suffix.lower() == ".kmz")
        )
    with open_bytes(path, unzip=True) as file:
        start = file.read(4096).replace(b"\0", b"")
    return next((form for form, mark in _MARKS.items() if re.search(mark, start)), None)


def read_log(path: Path, form: str) -> Table:
    """Time, longitude and latitude, with each track or track segment as a vehicle."""
    text = read_text(path, MAX_LOG_BYTES)
    table = Table(str(path), np.empty(0), ["time", "lon", "lat", "vehicle"], ["s", "", "", ""])
    table.note = f"read as {form}"
    if form == "NMEA":
        return _from_nmea(table, text.split("\n"))
    # The text is decoded already, so the encoding that it declares no longer holds.
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text)
    if "<!DOCTYPE" in text:
        raise InputError(
            f"{path}: a DOCTYPE could define entities, and {form} needs none; remove it"
        )
    try:
        table.values = np.array(list(_gpx_points(text) if form == "GPX" else _kml_points(text)))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: not complete {form} ({error}); export it again") from None
    if not table.values.size:
        raise InputError(f"{path}: no track point has a time; give a recorded track, not a route")
    return table


def _gpx_points(text: str) -> Iterator[Point]:
    import gpxpy
    from gpxpy.gpx import GPXException

    try:
        segments = [segment for track in gpxpy.parse(text).tracks for segment in track.segments]
    except GPXException as error:
        raise ValueError(error) from None
    for vehicle, segment in enumerate(segments):
        for point in segment.points:
            if time := point.time:
                time_s = time.replace(tzinfo=time.tzinfo or UTC).timestamp()
                yield time_s, point.longitude, point.latitude, vehicle


def _kml_points(text: str) -> Iterator[Point]:
    """The points of each Track, or else the placemarks that have a time, as one track."""
    root = ElementTree.fromstring(text)
    tracks = [
        (track.findall("{*}when"), track.findall("{*}coord"))
        for track in root.iterfind(".//{*}Track")
    ]
    if not tracks:
        paths = "{*}TimeStamp/{*}when", "{*}Point/{*}coordinates"
        marks = [m for m in root.iterfind(".//{*}Placemark") if all(map(m.findtext, paths))]
        whens, places = ([mark.findall(path)[0] for mark in marks] for path in paths)
        tracks = [(whens, places)]
    for vehicle, (whens, places) in enumerate(tracks):
        if whens and len(whens) != len(places):
            raise ValueError(f"a track has {len(whens)} times and {len(places)} positions")
        for when, place in zip(whens, places, strict=False):
            if (time_s := seconds((when.text or "").strip())) is None:
                raise ValueError(f"{when.text!r:.40} is no time")
            # An empty position stands for a missing one.
            lon, lat, *_ = (place.text or "").replace(",", " ").split() or ("nan", "nan")
            yield time_s, float(lon), float(lat), vehicle


def _from_nmea(table: Table, lines: list[str]) -> Table:
    for sentence in _SENTENCES:
        if found := {at: fix for at, line in enumerate(lines, 1) if (fix := sentence.search(line))}:
            break
    else:
        raise InputError(
            f"{table.source}: no RMC or GGA sentence of this NMEA log has a valid fix; log one of "
            "them once the receiver has locked"
        )
    if damaged := [at for at, fix in found.items() if _is_damaged(fix.string[fix.start() :])]:
        # Where most fail, the writer is at fault and not the line.
        is_few = 2 * len(damaged) < len(found)
        table.doubts.append(
            f"{table.source}, line {damaged[0]} is the first of {len(damaged)} fix(es) with a "
            f"wrong checksum. They are {'left out' if is_few else 'most of the log, and are kept'}."
        )
        for at in damaged * is_few:
            del found[at]
    table.lines = np.array(list(found))
    table.values = np.array([_nmea_point(*fix.groups()) for fix in found.values()])
    if sentence is not _SENTENCES[0]:
        table.values[:, 0] = past_midnight(table.values[:, 0])
    return table


def _is_damaged(sentence: str) -> bool:
    if not (found := _CHECKED.match(sentence)):
        return False
    return functools.reduce(operator.xor, found[1].encode()) != int(found[2], 16)


def _nmea_point(*fields: str) -> Point:
    hours, minutes, second, lat, north, lon, east, date = fields
    time_s = int(hours) * 3600 + int(minutes) * 60 + float(second) + _midnight_s(date)
    return time_s, _degrees(lon, east), _degrees(lat, north), 0


@functools.lru_cache
def _midnight_s(ddmmyy: str) -> float:
    try:
        return datetime.strptime(ddmmyy, "%d%m%y").replace(tzinfo=UTC).timestamp() if ddmmyy else 0
    except ValueError:
        return np.nan


def _degrees(ddmm: str, hemisphere: str) -> float:
    degrees, minutes = divmod(float(ddmm), 100)
    return (degrees + minutes / 60) * (-1 if hemisphere in "SW" else 1)
