"""Against GNU Radio itself, in its own process."""

import subprocess
import time

import numpy as np
import pytest
from radios import EXAMPLES, QUICK, SYSTEM_PYTHON, need_gnuradio, running

from beamtrack.blocks import GnuradioSink, GnuradioSource
from beamtrack.blocks._link import LinkBlock
from beamtrack.blocks._messages import Burst, Frame
from beamtrack.engine.catalog import load
from beamtrack.engine.runs import run
from beamtrack.phy.beacon import complex_normal
from beamtrack.radio.peer import Terms
from beamtrack.radio.pipes import BurstPipe
from beamtrack.radio.requester import IqRequester
from beamtrack.radio.sockets import Keys
from beamtrack.runtime.block import Block, Port

PASSES = 20
POLICY = {**QUICK, "policy": "pbvi"}
DOUBLER = """
import sys, threading
import numpy as np, pmt
from gnuradio import blocks, gr, pdu, zeromq as z

top, held = gr.top_block(), []
for pattern in ("push-pull", "pub-sub", "req-rep"):
    sink, source = ("rep", "req") if pattern == "req-rep" else pattern.split("-")
    at = lambda form, end: f"ipc://{sys.argv[1]}/{form}-{pattern}-{end}"
    stream = (
        getattr(z, source + "_source")(8, 1, at("stream", "in"), 100, True),
        blocks.multiply_const_cc(2),
        getattr(z, sink + "_sink")(8, 1, at("stream", "out"), 100, True),
    )
    top.connect(*stream)
    first = getattr(z, source + "_msg_source")(at("pdu", "in"), 100, False)
    double = pdu.pdu_lambda(lambda samples: 2 * samples, "UVEC")
    last = getattr(z, sink + "_msg_sink")(at("pdu", "out"), 100, True)
    top.msg_connect(first, "out", double, "pdu")
    top.msg_connect(double, "pdu", last, "in")
    held += [stream, first, double, last]
top.start()
threading.Event().wait()
"""


class Pauses(Block):
    """Holds the link for 110 ms now and then, which puts a stream source to sleep."""

    inputs = {"frame": Port(Frame)}

    def on_frame(self, frame):
        if frame.index == 20:
            time.sleep(0.11)


@pytest.fixture(scope="module")
def grc_radio(tmp_path_factory):
    need_gnuradio()
    folder = tmp_path_factory.mktemp("grc")
    subprocess.run(["grcc", "-o", folder, EXAMPLES / "radio.grc"], check=True, capture_output=True)
    ends = ("pdu-in", "pdu-out", "stream-in", "stream-out")
    flags = [f"--{end}=ipc://{folder}/{end}" for end in ends]
    with running(SYSTEM_PYTHON, folder / "emulated_radio.py", *flags):
        yield f"ipc://{folder}"


@pytest.fixture(scope="module")
def inside(tmp_path_factory):
    """The flowgraph's channel, written out again and simulated inside."""
    folder = tmp_path_factory.mktemp("inside")
    away = np.arange(8) + 0.5 - (np.arange(40 * PASSES)[:, None] % 40 + 0.5) / 5
    snr = 130 * np.maximum(0.5 ** (4 * away**2), 0.02)
    np.save(folder / "powers.npy", snr)
    np.save(folder / "passes.npy", np.arange(len(snr)) // 40)
    link = {"snr_db": float(10 * np.log10(np.median(snr.max(axis=1)))), "rho_db": -12}
    files = {"powers": folder / "powers.npy", "passes": folder / "passes.npy", "unit": "linear"}
    settings = {**POLICY, **files, "snr_db": link["snr_db"], "channel.rho_db": -12}
    return link, run("trace", settings).summary


@pytest.mark.parametrize("form", ["pdu", "stream"])
def test_the_loop_closes_as_well_as_inside(grc_radio, inside, form):
    link, expected = inside
    ends = {"to_radio": f"{grc_radio}/{form}-in", "from_radio": f"{grc_radio}/{form}-out"}
    waits = {"timeout_s": 10, "silence_s": 30}
    graph = load("hil", {**POLICY, **link, **ends, **waits, "format": form, "episodes": PASSES})
    graph.add("pauses", Pauses())
    graph.connect("radio.frame", "pauses.frame")
    summary = run(graph).summary
    assert summary["frames"] == expected["frames"]
    for key in ("se_aligned", "se_delivered"):
        assert summary[key] == pytest.approx(expected[key], rel=0.03)
    assert summary["radio"]["lost"] == 0
    assert summary["receiver"]["delay_samples"] == pytest.approx(3.4, abs=0.2)
    assert summary["receiver"]["noise_db"] == pytest.approx(-40, abs=0.7)


@pytest.fixture(scope="module")
def doubler(tmp_path_factory):
    need_gnuradio()
    folder = tmp_path_factory.mktemp("doubler")
    with running(SYSTEM_PYTHON, "-c", DOUBLER, folder):
        yield f"ipc://{folder}"


@pytest.mark.parametrize("form", ["pdu", "stream"])
@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub", "req-rep"])
def test_sink_and_source_speak_to_each_stock_block(doubler, pattern, form):
    at = f"{doubler}/{form}-{pattern}"
    common = {"format": form, "pattern": pattern, "silence_s": 20}
    sink = GnuradioSink(address=f"{at}-in", **common)
    source = GnuradioSource(address=f"{at}-out", **common)
    samples = complex_normal(np.random.default_rng(0), (3, 700))
    sink.start()
    source.start()
    try:
        sink(link=LinkBlock().plain_link(9))
        # PUB drops what it sends before its subscriber has joined.
        while not (bursts := source()):
            sink(burst=Burst(2, 7, 4, [8, 1, 5], samples))
            for _ in range(10):
                source.work()
    finally:
        sink.stop()
        source.stop()
    burst = bursts[0]
    assert (burst.episode, burst.frame, burst.slot, burst.beams) == (2, 7, 4, [8, 1, 5])
    np.testing.assert_array_equal(burst.samples, 2 * samples)


@pytest.mark.parametrize("form", ["pdu", "stream"])
def test_req_rep_serves_a_run_after_one_that_left_a_request_open(doubler, form):
    at = f"{doubler}/{form}-req-rep"
    terms = Terms(slots=50, symbols=16, slot_ns=400_000, timeout_s=20, silence_s=20, join_s=20)
    for _ in range(2):
        pipe = BurstPipe(f"{at}-in", f"{at}-out", form, "req-rep", Keys())
        peer = IqRequester(pipe, terms, 0, None)
        try:
            peer.hello(0)
            np.testing.assert_allclose(abs(peer.scan(0, 0, [1], [1.0])), 2, rtol=1e-5)
        finally:
            peer.close()
