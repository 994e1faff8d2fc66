import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent
# One cache for all tests, so that kernels compile once, and none of it in the user's own.
os.environ.setdefault("BEAMTRACK_CACHE", str(ROOT / "build" / "cache"))
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Whether it speaks depends on that cache, and some tests assert that nothing was logged.
logging.getLogger("beamtrack.support.compile_notice").disabled = True

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def _fail_skips_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip fails in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))


@pytest.fixture(scope="session")
def deepsense():
    """Gives the `trace` settings for a DeepSense scenario."""
    folder = Path(os.environ.get("BEAMTRACK_DEEPSENSE", "")).absolute()
    if not (folder / "scenario9_powers.npy").exists():
        pytest.skip("BEAMTRACK_DEEPSENSE names no folder of sweeps; see docs/measured-data.md")
    return lambda n: {
        kind: str(folder / f"scenario{n}_{kind}.npy") for kind in ("powers", "passes")
    }
