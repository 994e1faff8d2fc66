"""The manual's commands run, its links lead somewhere, and every example is used."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from conftest import ROOT

from beamtrack.cli import application

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    pages = [page for page in PAGES if fenced(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("sh")
def test_commands_run(page, tmp_path, request):
    script = "\n".join(fenced(page, "sh"))
    if "BEAMTRACK_DEEPSENSE" in script:
        request.getfixturevalue("deepsense")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pages_with("console")
def test_long_commands_name_real_options_and_scripts(page):
    commands = typer.main.get_command(application([])).commands
    text = "".join(fenced(page, "console")).replace("\\\n", " ")
    lines = [shlex.split(line[2:], comments=True) for line in text.splitlines() if line[:2] == "$ "]
    assert lines
    for words in lines:
        if words[0].endswith("beamtrack"):
            known = {option for parameter in commands[words[1]].params for option in parameter.opts}
            assert {word for word in words if word.startswith("--")} <= known, words
        for word in words:
            if re.fullmatch(r"(benchmarks|examples)/\S+\.(py|yaml|grc)", word):
                assert (ROOT / word).exists(), word


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve_and_the_readme_lists_the_page(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


def test_every_example_is_run_by_a_test_or_a_page():
    used = [path.read_text() for path in ROOT.glob("tests/**/*.py")]
    used += [block for page in PAGES for block in fenced(page, "sh")]
    examples = [path for path in ROOT.glob("examples/*") if path.is_file()]
    names = {path.stem if path.suffix == ".py" else path.name for path in examples}
    used += [path.read_text() for path in examples if path.suffix == ".yaml"]
    assert {name for name in names if not any(name in text for text in used)} == set()
