import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from radios import SYSTEM_PYTHON, need_gnuradio

from beamtrack.radio.faults import Fault
from beamtrack.radio.pmt import Pair, UInt64, decode, encode

KINDS = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16"]
leaves = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.integers(0, 2**64 - 1).map(UInt64),
    st.floats(),
    st.complex_numbers(),
    st.text(max_size=8),
    st.sampled_from(KINDS).flatmap(lambda kind: arrays(kind, st.integers(0, 4))),
)
values = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.lists(inner, max_size=3).map(tuple),
        st.builds(Pair, inner, inner),
        st.dictionaries(st.text(max_size=4), inner, min_size=1, max_size=3),
    ),
    max_leaves=8,
)
# Each value, and the expression that makes it in GNU Radio.
TWINS = [
    (True, "PMT_T"),
    (False, "PMT_F"),
    (None, "make_dict()"),
    ("béam", "intern('béam')"),
    (-2, "from_long(-2)"),
    (2**31, "from_long(2**31)"),
    (-(2**40), "from_long(-2**40)"),
    (1.5, "from_double(1.5)"),
    (1 + 2j, "from_complex(1+2j)"),
    ((UInt64(3), 0.5), "make_tuple(from_uint64(3), from_double(0.5))"),
    ([7, 7], "make_vector(2, from_long(7))"),
    (
        Pair({"a": 1, "b": {"c": True}}, np.array([1 + 2j], "c8")),
        "cons(dict_add(to_pmt({'a': 1}), intern('b'), to_pmt({'c': True})), "
        "init_c32vector(1, [1+2j]))",
    ),
    *[
        (np.array([1, 2, 100], kind), f"init_{name}vector(3, [1, 2, 100])")
        for kind, name in zip(
            KINDS,
            ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"],
            strict=True,
        )
    ],
]


@given(values)
def test_a_value_survives_the_round_trip(value):
    assert repr(decode(encode(value))) == repr(value)


@given(values, st.data())
def test_every_truncation_is_noticed(value, data):
    whole = encode(value)
    with pytest.raises(Fault) as caught:
        decode(whole[: data.draw(st.integers(0, len(whole) - 1))])
    assert caught.value.kind == "truncated"


def test_gnu_radio_reads_ours_and_we_read_its():
    need_gnuradio()
    script = (
        "import sys\nfrom pmt import *\nfrom builtins import print\nfor line in sys.stdin:\n"
        "    ours, expression = line.split(' ', 1)\n    theirs = eval(expression)\n"
        "    read = deserialize_str(bytes.fromhex(ours))\n"
        "    print(equal(read, theirs), serialize_str(theirs).hex())"
    )
    lines = "".join(f"{encode(value).hex()} {expression}\n" for value, expression in TWINS)
    printed = subprocess.check_output(
        [SYSTEM_PYTHON, "-X", "utf8", "-c", script], input=lines, encoding="utf-8"
    )
    for (value, expression), line in zip(TWINS, printed.splitlines(), strict=True):
        equal, theirs = line.split()
        assert equal == "True", expression
        assert theirs == encode(value).hex(), expression
        assert repr(decode(bytes.fromhex(theirs))) == repr(value)
