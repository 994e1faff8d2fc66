"""The wheel, installed apart from the checkout, runs from an empty folder."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

from conftest import ROOT


def test_the_wheel_runs_and_writes_nothing_into_its_install(tmp_path):
    source, home, work = tmp_path / "source", tmp_path / "venv", tmp_path / "empty"
    junk = shutil.ignore_patterns(".*", "build", "runs", "*.egg-info", "__pycache__")
    shutil.copytree(ROOT, source, ignore=junk, symlinks=True)
    # As in a checkout on Windows, which has a small text file in the place of each link.
    for link in [path for path in (source / "beamtrack").iterdir() if path.is_symlink()]:
        link.unlink()
        link.write_text(f"../{link.name}")
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    assert {name.split("/")[0].split("-")[0] for name in names} == {"beamtrack"}
    for folder in ("beamtrack", "blocks", "learning", "policy"):
        paths = (path.relative_to(source) for path in (source / folder).rglob("*.py"))
        assert {f"beamtrack/{p.as_posix().removeprefix('beamtrack/')}" for p in paths} <= names

    venv.create(home)
    python = home / "bin/python"
    subprocess.run([*pip, "--python", python, "install", "--no-deps", wheel], check=True)
    (packages,) = home.glob("lib/*/site-packages")
    # The dependencies are borrowed; a path added this way does not activate the editable install.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    installed = set(packages.rglob("*"))
    work.mkdir()
    env = {k: v for k, v in os.environ.items() if k not in ("BEAMTRACK_CACHE", "PYTHONPATH")}
    env |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "HOME": str(tmp_path)}
    options = {"cwd": work, "env": env, "check": True, "capture_output": True, "text": True}
    origin = subprocess.run([python, "-c", "import beamtrack; print(beamtrack)"], **options).stdout
    assert str(packages) in origin
    run = [home / "bin/beamtrack", "run", "highway", "--set", "episodes=40", "--json"]
    # Its cache is empty, and these have the least to compile.
    run += ["--set", "policy=exos", "--set", "learner=naive"]
    summary = json.loads(subprocess.run(run, **options).stdout)
    assert (summary["episodes"], len(summary["processes"])) == (40, 3)
    assert set(packages.rglob("*")) == installed and not any(work.iterdir())
    assert list(tmp_path.glob("**/beamtrack/compiled/**/*.nbi"))
