"""What is installed and works. Each probe has its own process, since a broken one may abort."""

import subprocess
import sys
from collections.abc import Callable
from typing import NamedTuple

from beamtrack.channel.propagation import sionna_setup
from beamtrack.readers.deepmimo_files import INSTALL_DEEPMIMO, import_deepmimo
from beamtrack.support.errors import RunError

TITLES = {"torch": "torch", "zeromq": "ZeroMQ", "sionna": "Sionna", "llvm": "LLVM"}
TITLES |= {"deepmimo": "DeepMIMO", "graphviz": "Graphviz"}
_PATIENCE_S = 300
# A probe's exit status when its last line already says what to do.
_EXPLAINED = 3


class Finding(NamedTuple):
    """`detail` is a version, or else what is wrong and how to mend it."""

    name: str
    ok: bool
    required: bool
    needed_for: str
    detail: str


def _torch() -> str:
    import torch

    torch.ones(2, requires_grad=True).sum().backward()
    return str(torch.__version__)


def _zeromq() -> str:
    import zmq

    with zmq.Context() as context, context.socket(zmq.PAIR) as a, context.socket(zmq.PAIR) as b:
        a.linger = b.linger = 0
        b.connect(f"tcp://127.0.0.1:{a.bind_to_random_port('tcp://127.0.0.1')}")
        b.send(b"")
        if not a.poll(10_000):
            raise RunError("no message gets through on 127.0.0.1; check the firewall")
    curve = "with" if zmq.has("curve") else "without"
    return f"{zmq.zmq_version()} (pyzmq {zmq.__version__}), {curve} CURVE"


def _sionna() -> str:
    sionna_setup.import_sionna("sionna.phy")
    return _version("sionna")


def _version(distribution: str) -> str:
    return sionna_setup.installed_version(distribution) or "unknown version"


def _llvm() -> str:
    """Traces a path, since an LLVM that loads may still be unable to."""
    version = sionna_setup.usable_llvm()
    rt = sionna_setup.import_ray_tracer()
    scene = rt.load_scene(rt.scene.simple_reflector)
    scene.tx_array = scene.rx_array = rt.PlanarArray(
        num_rows=1, num_cols=1, pattern="iso", polarization="V"
    )
    scene.add([rt.Transmitter("a", position=[-1, 0, 1]), rt.Receiver("b", position=[1, 0, 1])])
    if not rt.PathSolver()(scene, max_depth=1, samples_per_src=1000).valid.numpy().any():
        raise RunError(f"LLVM {version} traces no path; run: {sionna_setup.INSTALL_LLVM}")
    return f"{version}; Sionna RT {_version('sionna-rt')} traced a test scene"


def _deepmimo() -> str:
    return str(import_deepmimo().__version__)


def _graphviz() -> str:
    import pygraphviz

    pygraphviz.AGraph(string="digraph {a -> b}").draw(format="svg", prog="dot")
    return f"through pygraphviz {pygraphviz.__version__}"


class _Probe(NamedTuple):
    run: Callable[[], str]
    required: bool
    needed_for: str
    remedy: str


_PROBES = {
    "torch": _Probe(_torch, True, "the DR-VAE learners", "pip install torch"),
    "zeromq": _Probe(_zeromq, True, "runs in several processes", "pip install pyzmq"),
    "sionna": _Probe(_sionna, False, "rays, CDL and UMi", sionna_setup.INSTALL_SIONNA),
    "llvm": _Probe(_llvm, False, "ray tracing", sionna_setup.INSTALL_LLVM),
    "deepmimo": _Probe(_deepmimo, False, "DeepMIMO's scenarios", INSTALL_DEEPMIMO),
    "graphviz": _Probe(_graphviz, False, "pictures of flowgraphs", 'pip install ".[draw]"'),
}


def examine() -> list[Finding]:
    findings = []
    for name, probe in _PROBES.items():
        ok, detail = _ask(name)
        findings.append(Finding(name, ok, probe.required, probe.needed_for, detail))
    return findings


def _ask(name: str) -> tuple[bool, str]:
    remedy = f"run: {_PROBES[name].remedy}"
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, name],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE_S,
        )
    except subprocess.TimeoutExpired:
        return False, f"gave no answer in {_PATIENCE_S} s; {remedy}"
    answer, complaint = (text.strip().rpartition("\n")[2] for text in (done.stdout, done.stderr))
    if done.returncode in (0, _EXPLAINED):
        return done.returncode == 0, answer
    return False, f"{complaint or f'ended with status {done.returncode}':.200}; {remedy}"


if __name__ == "__main__":
    try:
        print(_PROBES[sys.argv[1]].run())
    except RunError as error:
        print(error)
        sys.exit(_EXPLAINED)
