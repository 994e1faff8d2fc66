"""A Mitsuba scene's files, read without the ray tracer."""

import hashlib
import importlib.metadata
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from beamtrack.channel.sionna_setup import (
    installed_version,
    last_known,
    lasting_version,
    sionna_missing,
)
from beamtrack.support.errors import InputError
from beamtrack.support.text import open_bytes

MAX_XML_BYTES = 64_000_000
_TRACER = "sionna-rt"


@dataclass(frozen=True)
class Scene:
    """`source` is the name of a scene in Sionna's wheel, or the path of an XML file."""

    source: str | Path

    def path(self) -> Path:
        if isinstance(self.source, Path):
            return self.source
        if installed_version(_TRACER) is None:
            raise sionna_missing()
        inside = f"sionna/rt/scenes/{self.source}/{self.source}.xml"
        return Path(str(importlib.metadata.distribution(_TRACER).locate_file(inside)))

    def xml(self) -> str:
        """The whole scene in one text, naming its meshes by their full paths."""
        return ElementTree.tostring(_Reader(self.path()).root, encoding="unicode")

    def key(self) -> object:
        """The tracer's version and the content of every file, wherever the files lie."""
        version = lasting_version(_TRACER)
        if isinstance(self.source, Path):
            return version, _Reader(self.source).content.hexdigest()
        content = installed_version(_TRACER) and _Reader(self.path()).content.hexdigest()
        return version, last_known(self.source, content)


class _Reader:
    """Parses a scene, inlines its includes, and hashes them and the files that they name."""

    def __init__(self, path: Path) -> None:
        self.content = hashlib.sha256()
        self._folders = [path.absolute().parent]
        self._defaults: dict[str, str] = {}
        self._included: set[Path] = set()
        self.root = self._read(path)
        if self.root.tag != "scene":
            raise InputError(f"{path}: holds <{self.root.tag}>, not a Mitsuba <scene>")

    def _read(self, path: Path) -> ElementTree.Element:
        if path.resolve() in self._included:
            raise InputError(f"{path}: is included twice, or includes itself")
        self._included.add(path.resolve())
        with open_bytes(path, MAX_XML_BYTES) as file:
            text = file.read()
        try:
            root = ElementTree.fromstring(text.lstrip())
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise InputError(f"{path}: is not well-formed XML: {error}") from error
        self.content.update(text)
        for element in root.iter():
            if element.tag == "default":
                self._defaults.setdefault(element.get("name", ""), element.get("value", ""))
            elif element.tag == "path":
                self._folders.insert(0, path.absolute().parent / element.get("value", ""))
            elif element.tag == "string" and element.get("name") == "filename":
                element.set("value", str(self._hashed(self._find(element.get("value", ""), path))))
        children = []
        for child in root:
            if child.tag == "include":
                other = self._read(self._find(child.get("filename", ""), path))
                children += list(other) if other.tag == "scene" else [other]
            elif child.tag != "path":
                children.append(child)
        root[:] = children
        if root.find(".//include") is not None:
            raise InputError(f"{path}: move each <include> directly under <scene>")
        return root

    def _find(self, name: str, named_in: Path) -> Path:
        name = re.sub(r"\$(\w+)", lambda match: self._defaults.get(match[1], match[0]), name)
        for folder in [*self._folders, named_in.absolute().parent]:
            # Scenes exported on Windows have backslashes.
            if (found := folder / name.replace("\\", "/")).is_file():
                return found
        raise InputError(f"{named_in}: names the file {name!r}, which is not there")

    def _hashed(self, path: Path) -> Path:
        with open_bytes(path) as file:
            self.content.update(hashlib.sha256(file.read()).digest())
        return path
