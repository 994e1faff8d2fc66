"""Columns and rows that are named after a table's path."""

import shlex
from pathlib import Path

import numpy as np
import pytest

from beamtrack.readers.tables import read_table, split_array_name
from beamtrack.studies.grid.plan import parse_grid
from beamtrack.studies.study_folder import content_digest
from beamtrack.support.errors import InputError

LOG = "Time (s),pci,b1,b0,b2,v (m/s)\n0,17,1,2,3,9\n1,42,4,5,6,9\n2,,7,8,9,9\n3,north,1,1,1,9\n"


@pytest.fixture
def read(tmp_path):
    def read(suffix, text=LOG):
        (tmp_path / "log.csv").write_text(text)
        return read_table(tmp_path / f"log.csv:{suffix}", roles=("time", "beams"))

    return read


@pytest.mark.parametrize(
    ("suffix", "headers"),
    [
        ("beams=time", ["Time (s)"]),
        ("beams=v (m/s), beams=2", ["v (m/s)", "pci"]),
        ("beams=b1..b2", ["b1", "b0", "b2"]),
        ("beams=5..3", ["b2", "b0", "b1"]),
        ("beams=B*", ["b0", "b1", "b2"]),
        ("skip=b0,beams=3..5,skip=1", ["b1", "b2"]),
    ],
)
def test_ways_to_name_columns(read, suffix, headers):
    table = read(suffix)
    assert [table.names[column] for column in table.named["beams"]] == headers


def test_numbers_are_headers_only_if_all_of_them_are(read):
    text = "t,1,2,3\n0.5,4.5,5.5,6.5\n"
    assert read("beams=1..3", text).named == {"beams": [1, 2, 3]}
    assert read("time=1,beams=2..4", text).named == {"time": [0], "beams": [1, 2, 3]}


@pytest.mark.parametrize(
    ("suffix", "lines"),
    [("pci==42", [3, 4]), ("pci==17.0,pci==North", [2, 5]), ("pci==42,b1==7", [4])],
)
def test_rows_are_kept_by_value(read, suffix, lines):
    table = read(suffix)
    assert table.lines.tolist() == lines and (table.values[:, 0] + 2).tolist() == lines


def test_messages_count_the_columns_of_the_file(read):
    table = read("skip=1", "5,6,7\n8,9,7\n")
    assert (table.describe(0), table.note) == ("column 2", "skipped column 1")
    assert table.with_suffix(beams=[0, 1]) == "log.csv:skip=1,beams=2..3"


def test_a_suggested_suffix_names_the_columns_meant(read):
    (suggested,) = shlex.split(read("pci==42").with_suffix(time=0, beams=5))
    assert read(suggested.partition(":")[2]).named == {"time": [0], "beams": [5]}


@pytest.mark.parametrize(
    ("suffix", "message"),
    [
        ("pci=17", r"role 'pci' \(valid: beams, skip, time\).* write pci==17"),
        ("time=pcl", r"no column 'pcl'.*columns: 1 'Time \(s\)', 2 'pci'"),
        ("time=7", "no column '7'"),
        ("beams=b0,b1", "'b1' after the path is neither"),
        ("time=1,beams=1..3", "both time and beams"),
        ("pci==5", "holds 17, 42, north"),
        ("skip=*", "nothing is left"),
        ("time=b*", "time is one column"),
    ],
)
def test_refusals(read, suffix, message):
    with pytest.raises(InputError, match=message):
        read(suffix).column("time")


def test_an_array_and_its_columns_in_a_folder_with_a_colon(tmp_path):
    (folder := tmp_path / "run:n=1").mkdir()
    np.savez(folder / "a.npz", p=np.eye(3), q=np.ones((2, 2)))
    assert split_array_name(folder / "a.npz") == (folder / "a.npz", None)
    assert read_table(folder / "a.npz:p:skip=2").values.tolist() == [[1, 0], [0, 0], [0, 1]]


def test_a_grid_keeps_a_suffix_whole():
    paths = ["a.csv:power=rssi,pci==17", "b.csv:power=snr,beam=2", "c.csv"]
    assert parse_grid([f"powers={','.join(paths)}"]) == {"powers": paths}


def test_a_digest_follows_the_file_and_the_suffix(tmp_path):
    digests = set()
    for text in ("1,2\n", "1,22\n"):
        (tmp_path / "a.csv").write_text(text)
        digests |= {content_digest(Path(f"{tmp_path}/a.csv:skip={n}")) for n in (1, 2)}
    assert len(digests) == 4
