"""The manual's seeded figures are what their scripts print."""

import os
import re
import runpy
import shlex
import subprocess
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest
from conftest import ROOT

measure = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/measure.py")))
DECIMAL = re.compile(r"(-?\d+\.\d+)")
# What a script may read from outside, and a file that shows it to be there.
DATA = {
    "BEAMTRACK_DEEPSENSE": "scenario9_powers.npy",
    "BEAMTRACK_HANDOVER": "rsrp_*.mat",
    "BEAMTRACK_NR": "*",
}


def blocks(page):
    return list(measure.BLOCK.finditer(page.read_text("utf-8")))


def source_of(block):
    return ROOT / shlex.split(block["script"])[0]


def agree(shown, printed):
    """Another CPU's rounding may move a decimal's last digit by one. All else must be the same."""
    shown, printed = DECIMAL.split(shown.strip()), DECIMAL.split(printed.strip())
    return shown[::2] == printed[::2] and all(
        abs(Decimal(old) - Decimal(new)) <= Decimal(10) ** -len(new.partition(".")[2])
        for old, new in zip(shown[1::2], printed[1::2], strict=True)
    )


def skip_without_data(block):
    for name, pattern in DATA.items():
        is_there = os.environ.get(name) and any(Path(os.environ[name]).glob(pattern))
        if not is_there and name in source_of(block).read_text("utf-8"):
            pytest.skip(f"{name} names no folder of data, which {block['script']} may need")


def check(block):
    # One script may print tables with and without outside data, so only a failure can skip.
    try:
        printed = measure.printed_by(block["script"])
        assert agree(block["text"], printed), (
            f"run python docs/measure.py --quick\nshown:\n{block['text']}printed:\n{printed}"
        )
    except (AssertionError, subprocess.CalledProcessError):
        skip_without_data(block)
        raise


@pytest.mark.parametrize(
    "block",
    [block for page in measure.PAGES for block in blocks(page) if block["quick"]],
    ids=lambda block: block["script"],
)
def test_quick_figures_are_current(block):
    check(block)


@pytest.mark.parametrize("page", measure.PAGES, ids=lambda page: page.name)
def test_each_block_is_whole_and_names_a_script(page):
    # A mistyped marker would leave its figures unchecked.
    markers = re.findall(r"<!--[^>\n]*figures", page.read_text("utf-8"))
    assert len(markers) == 2 * len(blocks(page))
    for block in blocks(page):
        assert source_of(block).is_file(), block["script"]
        assert block["text"].strip(), f"run python docs/measure.py {page.relative_to(ROOT)}"


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("| 8 seeds | 0.045 (3.95) |\n\n", True),
        ("| 8 seeds | 0.046 (3.94) |", True),
        ("| 8 seeds | 0.047 (3.95) |", False),
        ("| 8 seeds | -0.045 (3.95) |", False),
        ("| 8 seeds | nan (3.95) |", False),
        ("| 9 seeds | 0.045 (3.95) |", False),
        ("| 8 passes | 0.045 (3.95) |", False),
        ("| 8 seeds | 0.045 (3.95) |\n| 1 seed | 0.045 (3.95) |", False),
    ],
)
def test_only_a_last_digit_may_differ(printed, agrees):
    assert agree("| 8 seeds | 0.045 (3.95) |", printed) == agrees


def page_with(folder, code):
    (folder / "script.py").write_text(code)
    script, page = shlex.quote(str(folder / "script.py")), folder / "page.md"
    page.write_text(f"<!-- quick figures: {script} -->\n| 0.045 |\n\n<!-- /figures -->\n")
    return page


def test_a_stale_figure_fails_until_it_is_measured_again(tmp_path):
    page = page_with(tmp_path, "print('| 0.048 |')")
    with pytest.raises(AssertionError, match=r"0\.048"):
        check(*blocks(page))
    measure.measure(page, only_quick=True)
    check(*blocks(page))


def test_a_script_that_fails_skips_only_if_its_data_is_absent(tmp_path, monkeypatch):
    page = page_with(tmp_path, "raise SystemExit('no BEAMTRACK_DEEPSENSE')")
    monkeypatch.setenv("BEAMTRACK_DEEPSENSE", str(tmp_path))
    with pytest.raises(pytest.skip.Exception, match="BEAMTRACK_DEEPSENSE"):
        check(*blocks(page))
    (tmp_path / "scenario9_powers.npy").touch()
    with pytest.raises(subprocess.CalledProcessError):
        check(*blocks(page))
