"""Each folder imports only the folders below it."""

import ast

import pytest
from conftest import ROOT

MAY_IMPORT = {
    "support": set(),
    "phy": {"support"},
    "learning": {"support"},
    "runtime": {"support"},
    "channel": {"phy", "support"},
    "policy": {"phy", "support"},
    "radio": {"phy", "runtime", "support"},
    "blocks": {"phy", "channel", "policy", "learning", "radio", "runtime", "support"},
}
MAY_IMPORT["studies"] = MAY_IMPORT["blocks"] | {"blocks", "flowgraphs"}


def imported_by(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path, f"{prefix}{alias.name}".split(".")) for alias in node.names)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("eval", "exec"):
                yield path, ["eval"]


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_layers(folder):
    allowed = MAY_IMPORT[folder] | {folder}
    ours = [(path, name) for path, name in imported_by(folder) if name[0] == "beamtrack"]
    assert ours
    assert [(path, name) for path, name in ours if not allowed & set(name[1:2])] == []


@pytest.mark.parametrize("folder", [*MAY_IMPORT, "app"])
def test_no_pickle_and_no_eval(folder):
    banned = ("pickle", "cloudpickle", "marshal", "eval")
    assert [path for path, name in imported_by(folder) if name[0] in banned] == []
