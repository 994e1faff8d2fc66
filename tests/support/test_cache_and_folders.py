import importlib
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from beamtrack.support.cache import cache_folder, cached, dated_path
from beamtrack.support.errors import InputError, RunError
from beamtrack.support.files import replacing
from beamtrack.support.jit import compiled
from beamtrack.support.out_folder import OutFolder


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BEAMTRACK_CACHE", str(tmp_path / "cache"))


def test_concurrent_users_build_once_and_a_damaged_file_is_rebuilt():
    builds = []

    def fetch(key):
        return cached("toy", key, lambda: builds.append(key) or {"x": np.arange(999)})["x"].sum()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(fetch, "aaaa")) == {498501}
    (path,) = cache_folder("toy").glob("*.npz")
    whole = path.read_bytes()
    for damaged in (b"", whole[:500], whole[:500] + b"?" + whole[501:]):
        path.write_bytes(damaged)
        assert fetch("a") == 498501
    assert builds == ["a"] * 4


def test_an_unusable_cache_folder_falls_back_to_a_temporary_one(tmp_path):
    (tmp_path / "cache").write_text("a file")
    assert cached("toy", 1, lambda: {"x": np.ones(2)})["x"].sum() == 2


@pytest.mark.parametrize(("line", "f"), [("from inner import f", "f"), ("import inner", "inner.f")])
def test_a_kernel_is_compiled_again_when_a_callee_in_another_file_changes(tmp_path, line, f):
    head = "from beamtrack.support.jit import kernel\n"
    (tmp_path / "outer.py").write_text(f"{head}{line}\n@kernel\ndef g(): return {f}()\n")
    for value in ("1", "22"):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef f(): return {value}\n")
        command = [sys.executable, "-c", "import outer; print(outer.g())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "model"
    path.write_text("old")
    with pytest.raises(RunError, match="No space"), replacing(path) as scratch:
        scratch.write_text("half")
        raise OSError(28, "No space left on device")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_folder_has_one_claimant(tmp_path):
    with OutFolder(tmp_path / "out", ["a"], False), pytest.raises(InputError, match="overwrite"):
        OutFolder(tmp_path / "out", ["a"], False)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("suffix", ["", ".html"])
def test_dated_results_keep_the_newest_twenty_and_nothing_else_is_removed(suffix):
    folder = cache_folder("results")
    old = [folder / f"200001{day:02}-120000-1{suffix}" for day in range(1, 26)]
    for path in (*old, folder / f"mine{suffix}"):
        path.touch() if suffix else (path / "inner").mkdir(parents=True)
    assert not dated_path("results", suffix).exists()
    assert sorted(folder.iterdir()) == [*old[-19:], folder / f"mine{suffix}"]


@pytest.mark.parametrize("names", [("x", "y", "allow_pickle"), ("x",)])
def test_an_entry_with_other_arrays_is_rebuilt(names):
    def fetch():
        return cached("toy", 1, lambda: {"x": np.ones(2), "y": np.ones(2)})

    fetch()
    (path,) = cache_folder("toy").glob("*.npz")
    # NumPy 2.0 and 2.1 took savez's allow_pickle for an array, and stored it like this.
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, np.zeros(2))
    assert {name: array.sum() for name, array in fetch().items()} == {"x": 2, "y": 2}


def test_no_flipped_byte_changes_what_the_cache_returns():
    def fetch():
        return cached("toy", 1, lambda: {"x": np.arange(3.0)})["x"].tolist()

    fetch()
    (path,) = cache_folder("toy").glob("*.npz")
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
        assert fetch() == [0, 1, 2]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_damaged_machine_code_is_compiled_again_and_then_kept(tmp_path, monkeypatch, suffix):
    (tmp_path / f"{suffix}.py").write_text("def double(x): return 2 * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    function = importlib.import_module(suffix).double

    def is_loaded():
        double = compiled(function)
        assert double(21) == 42
        return bool(double.stats.cache_hits)

    assert [is_loaded(), is_loaded()] == [False, True]
    (path,) = tmp_path.rglob(f"*.{suffix}")
    whole, middle = path.read_bytes(), path.stat().st_size // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in (b"", whole[:middle], flipped):
        path.write_bytes(damaged)
        assert [is_loaded(), is_loaded()] == [False, True]


def test_a_kernel_is_compiled_again_when_an_imported_constant_changes(tmp_path):
    head = "from beamtrack.support.jit import kernel\nfrom limits import MOST\n"
    (tmp_path / "outer.py").write_text(f"{head}@kernel\ndef g(): return MOST\n")
    for value in ("1", "22"):
        (tmp_path / "limits.py").write_text(f"MOST = {value}\n")
        command = [sys.executable, "-c", "import outer; print(outer.g())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value
