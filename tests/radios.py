"""What the tests of the radio hooks share."""

import contextlib
import functools
import socket
import subprocess
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
SYSTEM_PYTHON = "/usr/bin/python3"
HOOKS = {
    "iq": "hil",
    "measurement": EXAMPLES / "measurement.yaml",
    "policy": EXAMPLES / "policy_service.yaml",
}
# Nothing to solve and nothing to draw, so that a run starts at once.
QUICK = {"placement": "single", "policy": "er-mdp", "learner": "baum-welch", "sync_learning": True}
MARKOV = {"emulator.channel": "markov_channel"}


@functools.cache
def _has_gnuradio():
    if not Path(SYSTEM_PYTHON).exists():
        return False
    probe = subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio.pdu"], capture_output=True)
    return probe.returncode == 0


def need_gnuradio():
    if not _has_gnuradio():
        pytest.skip("GNU Radio 3.10 is not installed for the system Python")


def free_addresses(count):
    with contextlib.ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in held]


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as child:
        try:
            yield child
        finally:
            child.kill()
