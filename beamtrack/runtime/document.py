"""A flowgraph's file and the files that it extends, merged into one set of variables and blocks."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from beamtrack.runtime.block import Block
from beamtrack.runtime.block_types import block_class
from beamtrack.runtime.located import Located, read_yaml
from beamtrack.runtime.params import parameters
from beamtrack.support.errors import InputError, unknown
from beamtrack.support.plugins import search_also
from beamtrack.support.start_up import hide_coverage_folder

FORMAT_VERSION = 1
MAX_FILES = 16
EDITS = ("remove", "rename")
SECTIONS = (
    *("version", "extends", "description", "variables", "placement", "network"),
    *(*EDITS, "blocks", "setup", "connections", "insert"),
)
TAKES = "takes"
# The keys of a block that are the runtime's, whatever the block's type.
BLOCK_KEYS = ("type", "process", "restarts")
_REFERENCE = re.compile(r"\$\{([^{}]*)\}")

Entries = dict[str, Located]


@dataclass
class BlockText:
    """A block as the files give it; `node` is where it was last named."""

    node: Located
    entries: Entries


@dataclass
class Layer:
    """One file: its sections, what it does to its parent's blocks, and the types that result."""

    sections: Entries
    removed: list[str] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)
    retyped: set[str] = field(default_factory=set)
    types: Entries = field(default_factory=dict)


def entries(node: Located | None, what: str, keys: Collection[str] = ()) -> Entries:
    if node is None or node.value is None:
        return {}
    if not isinstance(node.value, dict):
        raise node.error(f"{what} must be a mapping of names to values")
    for key, value in node.value.items():
        if keys and key not in keys:
            raise value.error(unknown("key", key, keys))
    return dict(node.value)


def items(node: Located | None) -> list[Located]:
    """A list's items; a single value counts as a list of one."""
    if node is None or node.value is None:
        return []
    return node.value if isinstance(node.value, list) else [node]


def word(node: Located, what: str) -> str:
    if not node.text:
        raise node.error(f"expected {what}")
    return node.text.strip()


class Document:
    """The files of a flowgraph, the furthest ancestor first. `settings` replace variables."""

    def __init__(
        self,
        path: Path,
        types: Mapping[str, str],
        bundled: Mapping[str, Path],
        settings: Mapping[str, Located],
    ) -> None:
        self.root = read_yaml(path)
        self._types = types
        self.layers = _lineage(path, self.root, bundled)
        search_also(Path.cwd())
        hide_coverage_folder()
        # Not inherited: the parent's would describe something else.
        description = self.layers[-1].sections.get("description")
        self.description = (description.text or "").strip() if description else ""
        self.variables: Entries = {}
        for layer in self.layers:
            self.variables |= entries(layer.sections.get("variables"), "variables")
        for name in settings.keys() & self.variables.keys():
            settings[name].where = f"{self.variables[name].where}: {settings[name].where}"
            self.variables[name] = settings[name]
        self.blocks: dict[str, BlockText] = {}
        self.sections: Entries = {}
        for layer in self.layers:
            self._merge(layer)
            if "extends" in layer.sections:
                self._refuse_idle_variables(layer)
        if len(self.layers) > 1:
            # A variable lapses with its last use, since setting it would silently change nothing.
            used = self._used()
            self.variables = {name: v for name, v in self.variables.items() if name in used}
        for name, value in settings.items():
            self._set(name, value)

    def filled(self, node: Located) -> Located:
        """Replace each `${name}` by that variable, which keeps its own place for messages."""
        if isinstance(node.value, list) and node.size > 1:
            return Located([self.filled(item) for item in node.value], node.where, node.folder)
        if isinstance(node.value, dict) and node.size > 1:
            filled = {key: self.filled(item) for key, item in node.value.items()}
            return Located(filled, node.where, node.folder)
        match = _REFERENCE.fullmatch(node.text or "")
        if match is None:
            return node
        if match[1] not in self.variables:
            raise node.error(unknown("variable", match[1], self.variables))
        return self.variables[match[1]]

    def class_of(self, kind: Located) -> type[Block]:
        kind = self.filled(kind)
        with kind.blamed():
            return block_class(str(kind.plain()), self._types)

    def elsewhere(self, parameter: str) -> list[str]:
        """Each `block.parameter` of this name, for a user who looked for it in the wrong place."""
        found = []
        for name, block in self.blocks.items():
            try:
                if parameter in parameters(self.class_of(block.entries["type"])):
                    found.append(f"{name}.{parameter}")
            except InputError:
                continue  # That block's own turn reports it.
        return found

    def _merge(self, layer: Layer) -> None:
        self.sections |= layer.sections
        self._remove_and_rename(layer)
        self._keep_own_variables_apart(layer)
        order = list(self.blocks)
        new: list[str] = []
        for name, node in entries(layer.sections.get("blocks"), "blocks").items():
            if name in self.blocks:
                # New blocks start before the inherited one that the file names next.
                order[order.index(name) : order.index(name)] = new
                new = []
            else:
                new.append(name)
            self._merge_block(layer, name, node)
        self.blocks = {name: self.blocks[name] for name in order + new}
        layer.types = {name: block.entries["type"] for name, block in self.blocks.items()}

    def _keep_own_variables_apart(self, layer: Layer) -> None:
        """A file may have used a name for a number before its parent took it for a choice."""
        used: set[str] = set()
        for own in entries(layer.sections.get("blocks"), "blocks").values():
            taken = own.value.get(TAKES) if isinstance(own.value, dict) else None
            used |= {*_references(own), *(item.text or "" for item in items(taken))}
        for name, node in entries(layer.sections.get("variables"), "variables").items():
            if name in used and type(node.value) in (int, float):
                for block in (block for block in self.blocks.values() if name in block.entries):
                    parameter = parameters(self.class_of(block.entries["type"])).get(name)
                    if parameter and parameter.choices:
                        del block.entries[name]

    def _remove_and_rename(self, layer: Layer) -> None:
        for node in items(layer.sections.get("remove")):
            name = word(node, "a block's name or a connection")
            if "->" not in name:
                self._require_block(name, node)
                del self.blocks[name]
                layer.removed.append(name)
        for old, node in entries(layer.sections.get("rename"), "rename").items():
            self._require_block(old, node)
            name = word(node, "the block's new name")
            if name in self.blocks:
                raise node.error(f"there is already a block named {name!r}")
            layer.renamed[old] = name
            self.blocks[old].node = node
            self.blocks = {name if n == old else n: block for n, block in self.blocks.items()}

    def _require_block(self, name: str, node: Located) -> None:
        if name not in self.blocks:
            raise node.error(unknown("block", name, self.blocks))

    def _merge_block(self, layer: Layer, name: str, node: Located) -> None:
        own = entries(node, f"block {name!r}")
        inherited = self.blocks[name].entries if name in self.blocks else {}
        if inherited and node.value is None:
            raise node.error(f"block {name!r} is empty; to take it out, write `remove: [{name}]`")
        if "type" not in own and not inherited:
            cause = f"block {name!r} has no type"
            if "extends" in layer.sections:
                cause += f", and is not inherited: {unknown('block', name, self.blocks)}"
            raise node.error(cause)
        if inherited and "type" in own:
            layer.retyped.add(name)
            kept = {*BLOCK_KEYS, *parameters(self.class_of(own["type"]))}
            inherited = {key: value for key, value in inherited.items() if key in kept}
        merged = inherited | own
        if TAKES in own and TAKES not in parameters(self.class_of(merged["type"])):
            for item in items(merged.pop(TAKES)):
                key = word(item, "a variable's name")
                if key in own:
                    raise item.error(f"block {name!r} both takes {key!r} and gives it a value")
                merged[key] = Located(f"${{{key}}}", item.where, item.folder, f"${{{key}}}")
        self.blocks[name] = BlockText(node, merged)

    def _used(self) -> set[str]:
        nodes = [value for block in self.blocks.values() for value in block.entries.values()]
        nodes += [self.sections[key] for key in ("placement", "network") if key in self.sections]
        return {name for node in nodes for name in _references(node)}

    def _refuse_idle_variables(self, layer: Layer) -> None:
        """Otherwise a misspelt override would pass as a new variable."""
        used = self._used()
        for name, node in entries(layer.sections.get("variables"), "variables").items():
            if name not in used:
                hint = unknown("variable", name, used, self.elsewhere(name))
                raise node.error(f"no block uses ${{{name}}}: {hint}")

    def _set(self, name: str, value: Located) -> None:
        block, dot, parameter = name.partition(".")
        section = self.sections.get("blocks" if dot else "variables", self.root)
        if dot and block in self.blocks:
            self.blocks[block].entries[parameter] = value
        elif dot:
            raise section.error(f"--set {name}: {unknown('block', block, self.blocks)}")
        elif name not in self.variables:
            cause = unknown("variable", name, self.variables, self.elsewhere(name))
            raise section.error(f"--set {name}: {cause}")


def _references(node: Located) -> Iterator[str]:
    if isinstance(node.value, list | dict):
        for child in node.value.values() if isinstance(node.value, dict) else node.value:
            if isinstance(child, Located):
                yield from _references(child)
    elif match := _REFERENCE.fullmatch(node.text or ""):
        yield match[1]


def _lineage(path: Path, root: Located, bundled: Mapping[str, Path]) -> list[Layer]:
    layers: list[Layer] = []
    paths = [path]
    while True:
        search_also(root.folder)
        sections = entries(root, "a flowgraph", SECTIONS)
        _check_version(root, sections)
        layers.insert(0, Layer(sections))
        extends = sections.get("extends")
        if extends is None:
            for key in EDITS:
                if key in sections:
                    raise sections[key].error(f"`{key}` changes a parent, so it needs `extends`")
            return layers
        parent = _parent(extends, bundled)
        if any(parent.samefile(earlier) for earlier in paths):
            cycle = " -> ".join(file.name for file in [*paths, parent])
            raise extends.error(f"`extends` forms a cycle: {cycle}")
        if len(paths) == MAX_FILES:
            raise extends.error(f"more than {MAX_FILES} files extend one another")
        paths.append(parent)
        root = read_yaml(parent)


def _parent(extends: Located, bundled: Mapping[str, Path]) -> Path:
    """A plain name means a bundled flowgraph, whatever files happen to lie around."""
    name = word(extends, "one bundled flowgraph's name or one file after `extends`")
    if name.lower() in bundled:
        return bundled[name.lower()]
    path = extends.folder / Path(name).expanduser()
    with extends.blamed():
        try:
            if path.is_file():
                return path
        except OSError as error:
            raise InputError(f"cannot extend {name!r:.80}: {error.strerror}") from error
        if path.suffix or len(Path(name).parts) > 1:
            raise InputError(f"cannot extend {name!r}: there is no file {path}")
        beside = [file.name for file in extends.folder.glob("*.y*ml") if file.stem == name]
        raise InputError(unknown("flowgraph", name, [*bundled, *beside]))


def _check_version(root: Located, sections: Entries) -> None:
    version = sections.get("version")
    if version is None and "extends" not in sections:
        raise root.error(f"the format version is missing: add `version: {FORMAT_VERSION}`")
    if version is not None and version.text != str(FORMAT_VERSION):
        raise version.error(
            f"format version {version.plain()!r}; this release reads version {FORMAT_VERSION}"
        )
