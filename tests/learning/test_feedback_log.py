import json

import numpy as np
import pytest

from beamtrack.learning import log
from beamtrack.learning.base import Episode, StateSpace
from beamtrack.learning.log import FeedbackLogWriter, read_feedback_log
from beamtrack.support.errors import InputError, RunError

HEADER = b'{"format":"beamtrack-feedback","version":1,"space":{"size":2,"name":"sectors"}}\n'
LINE = b'{"exited":true,"decided":[1],"log_likelihood":[[-1.5,0]]}\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "feedback.jsonl"


def test_round_trip_is_exact(path, road):
    world, rng = road(3, lanes=2), np.random.default_rng(0)
    space = StateSpace(6, "cells", world.chain, world.lane, world.place)
    episodes = [
        Episode(-np.exp(rng.uniform(-100, 4, (n, 6))).astype("f4"), rng.integers(6, size=n), n > 1)
        for n in (50, 1, 0)
    ]
    rounds = [[{"scan": [1, 2], "detected": np.int64(-1)}], []]
    writer = FeedbackLogWriter(path, space)
    for number, episode in enumerate(episodes):
        writer.append(episode, number + 10, rounds)
    writer.close()

    read_space, read = read_feedback_log(path)
    for name in space.__struct_fields__:
        np.testing.assert_array_equal(getattr(read_space, name), getattr(space, name))
    for ours, theirs in zip(episodes, read, strict=True):
        np.testing.assert_array_equal(theirs.log_likelihood, ours.log_likelihood, strict=True)
        np.testing.assert_array_equal(theirs.decided, ours.decided)
        assert theirs.exited == ours.exited
    line = json.loads(path.read_text().splitlines()[1])
    assert (line["episode"], line["rounds"]) == (10, rounds)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a beamtrack feedback log"),
        (b"\xff\xfe\x00", "not a beamtrack feedback log"),
        (LINE, "not a beamtrack feedback log"),
        (HEADER.replace(b":1", b":2"), "upgrade"),
        (HEADER.replace(b":2", b":1000000"), "size"),
        (HEADER.replace(b"}}", b',"prior":[[1,1,1]]}}'), "2 rows"),
    ],
)
def test_bad_header(content, cause, path):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"feedback.jsonl:1: .*{cause}"):
        read_feedback_log(path)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (LINE[:20] + b"\n", "JSON|truncated"),
        (LINE.replace(b"-1.5,", b""), "1 numbers instead of 2"),
        (LINE.replace(b"-1.5", b"null"), "log_likelihood"),
        (LINE.replace(b"-1.5", b"-1e99"), "log_likelihood"),
        (LINE.replace(b"[1]", b"[2]"), "from 0 to 1"),
        (LINE.replace(b"[1]", b"[1,1]"), "2 frames"),
        (LINE.replace(b"[1]", b"[2]").strip(), "from 0 to 1"),
    ],
)
def test_bad_line_is_named_when_it_is_reached(line, cause, path):
    path.write_bytes(HEADER + LINE + b"\n" + line)
    _, episodes = read_feedback_log(path)
    assert next(episodes).decided.tolist() == [1]
    with pytest.raises(InputError, match=f"feedback.jsonl:4: .*({cause})"):
        next(episodes)


def test_a_last_line_torn_anywhere_is_left_out_with_a_warning(path, caplog):
    for cut in range(1, len(LINE)):
        caplog.clear()
        path.write_bytes(HEADER + LINE + LINE[:cut])
        whole = cut == len(LINE) - 1
        assert len(list(read_feedback_log(path)[1])) == 1 + whole
        assert ("feedback.jsonl:3" in caplog.text) != whole


def test_line_limit(path, monkeypatch):
    monkeypatch.setattr(log, "MAX_LINE_BYTES", 200)
    path.write_bytes(HEADER + b" " * 200 + LINE)
    with pytest.raises(InputError, match=":2: .*limit"):
        list(read_feedback_log(path)[1])
    writer = FeedbackLogWriter(path, StateSpace(2))
    with pytest.raises(RunError, match="limit"):
        writer.append(Episode(np.zeros((99, 2)), np.zeros(99, int)), 0, [])
    writer.close()


def test_missing_file(path):
    with pytest.raises(InputError, match="cannot read"):
        read_feedback_log(path)
