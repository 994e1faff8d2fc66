"""Peers that do not fit are described, and a one-way sink says what became of its beacons."""

import threading
import time

import numpy as np
import pytest
import zmq

from beamtrack.blocks import GnuradioSink
from beamtrack.blocks._link import LinkBlock
from beamtrack.blocks._messages import Burst
from beamtrack.radio import peer, pmt
from beamtrack.radio.framing import Packet, TaggedStream
from beamtrack.radio.pipes import BurstPipe, JsonPipe
from beamtrack.radio.requester import Requester
from beamtrack.radio.service import Service
from beamtrack.radio.sockets import Keys

STREAM = TaggedStream().encode(Packet({}, np.ones(4, np.complex64)))[0]
CALL = b'{"version":1,"run":"a","seq":0,"type":"frame"}'


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.mark.parametrize(
    ("hook", "kinds", "sent", "words"),
    [
        ("measurement", [], None, "no peer has connected: a DEALER socket must connect to"),
        ("measurement", [zmq.REQ], None, "failed the handshake"),
        ("measurement", [zmq.REP], None, "it has sent nothing; the radio must answer hello"),
        ("measurement", [zmq.DEALER], CALL, """it sent JSON, beginning b'{"version":1"""),
        ("policy", [zmq.DEALER], None, "one that only answers needs measurement_radio"),
        ("policy", [zmq.PULL], None, "it needs a REQ or DEALER socket"),
        ("iq", [zmq.SUB, zmq.PUB], None, "pattern is push-pull"),
        ("iq", [zmq.PULL], None, "no peer has connected: a PUSH sink must bind"),
        ("iq", [zmq.PULL, zmq.PUSH], STREAM, "it sent a tagged stream"),
    ],
    ids=range(9),
)
def test_a_peer_that_does_not_fit_is_described(
    hook, kinds, sent, words, context, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr(peer, "TELL_AFTER_S", 0.1)
    caplog.set_level("INFO", "beamtrack")
    there, back = f"ipc://{tmp_path}/there", f"ipc://{tmp_path}/back"
    if hook == "iq":
        pipe = BurstPipe(there, back, "pdu", "push-pull", Keys())
    else:
        pipe = JsonPipe(there, True, Keys(), routed=hook == "policy")
    sockets = [context.socket(kind) for kind in kinds]
    for socket, join in zip(sockets, ("connect", "bind"), strict=False):
        getattr(socket, join)(there if join == "connect" else back)
    if sent:
        sockets[-1].send(sent)
    waits = {"timeout_s": 1, "silence_s": 30, "join_s": 30}
    terms = peer.Terms(
        slots=50, symbols=4, slot_ns=1, stopping=lambda: words in caplog.text, **waits
    )
    waiting = (Service if hook == "policy" else Requester)(pipe, terms)
    try:
        assert waiting.hello(0) is None
    finally:
        waiting.close()
    assert words in caplog.text


def fed(sink, bursts):
    sink(link=LinkBlock().plain_link(9))
    for frame in range(bursts):
        sink(burst=Burst(0, frame, 0, [1, 2], np.ones((2, 64), np.complex64)))
    return sink.stop()["summary"]


def test_beacons_to_no_subscriber_count_as_dropped(tmp_path, caplog):
    sink = GnuradioSink(address=f"ipc://{tmp_path}/tap", pattern="pub-sub")
    sink.start()
    assert fed(sink, 5) == {"gnuradio_beacons_sent": 0, "gnuradio_beacons_dropped": 10}
    assert "10 of 10 beacons were dropped" in caplog.text


@pytest.mark.parametrize(("pattern", "kind"), [("pub-sub", zmq.SUB), ("push-pull", zmq.PULL)])
def test_a_slow_reader_gets_all_that_counts_as_sent(pattern, kind, context, tmp_path):
    sink = GnuradioSink(address=f"ipc://{tmp_path}/tap", pattern=pattern, silence_s=60)
    sink.start()
    reader, got, done = context.socket(kind), [], threading.Event()
    reader.rcvhwm = 10
    if kind == zmq.SUB:
        reader.subscribe(b"")
    reader.connect(sink.address)

    def read():
        while reader.poll(200) or not done.is_set():
            if reader.poll(0):
                got.append(reader.recv())
                time.sleep(5e-4)

    thread, began_s = threading.Thread(target=read), time.time()
    thread.start()
    counts = fed(sink, 1200)
    done.set()
    thread.join()
    assert counts["gnuradio_beacons_sent"] == len(got) == 2400 - counts["gnuradio_beacons_dropped"]
    assert pattern == "pub-sub" or len(got) == 2400
    assert began_s < sum(pmt.decode(got[0]).first["tx_time"]) < time.time() + 30
