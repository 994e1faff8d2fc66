import numpy as np
import pytest

from beamtrack.readers.chain_file import read_chain
from beamtrack.support.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "chain.csv").write_text(text)
        return read_chain(tmp_path / "chain.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.8,0.2,0\n0,0.9,0.1\n",
        "from;s0;s1;exit\ns0;0,8;0,2;\ns1;;0,9;0,1\n",
        ",0,1,2\n0,0.8,0.2,0\n1,0,0.9,0.1\n",
        "1 0.8 0.2 0\n2 0 0.9 0.1\n",
        "80%,20%,0%\n0%,90%,10%\n",
        "0.8,0.2,0\n0,0.9,0.1\n0,0,1\n",
    ],
)
def test_forms_of_one_chain(read, text):
    np.testing.assert_allclose(read(text), [[0.8, 0.2, 0], [0, 0.9, 0.1]])


def test_rounded_rows_are_renormalised(read):
    np.testing.assert_allclose(read("0.33,0.33,0.33\n0.333,0.333,0.333\n"), np.full((2, 3), 1 / 3))


def test_a_trap_that_is_never_reached_is_allowed(read):
    assert read("0.5,0,0.5\n0,1,0\n").tolist() == [[0.5, 0, 0.5], [0, 1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.8,0.2,0\n0,0.9,0.085\n", "line 2: the row of state 1 sums to 0.985"),
        ("0.9,0.2,-0.1\n0,0.9,0.1\n", "line 1, column 3: -0.1 is no probability"),
        ("0.8,0.2\n0.1,0.9\n", "need 3 columns"),
        ("0.5,0.3,0,0.2\n0,0.5,0.5,0\n0,0.5,0.5,0\n", "line 2: .* state 1 never exits"),
        ("exit,s0,s1\n0,0.8,0.2\n0.1,0,0.9\n", "out of order"),
        ("s1,s0,exit\n0.2,0.8,0\n0.9,0,0.1\n", "out of order"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_exit_may_be_named(tmp_path):
    (tmp_path / "c.csv").write_text("exit,a,b\n0,0.5,0.5\n0.25,0,0.75\n")
    assert read_chain(tmp_path / "c.csv:exit=exit").tolist() == [[0.5, 0.5, 0], [0, 0.75, 0.25]]
