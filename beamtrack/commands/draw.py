"""beamtrack draw"""

from pathlib import Path
from typing import Annotated

import typer

from beamtrack.commands import _options as options
from beamtrack.support.errors import InputError, unknown

FORMATS = ("png", "svg", "pdf", "dot")


def command(
    flowgraph: options.FlowgraphName,
    file: Annotated[Path, typer.Argument(help="A .png, .svg, .pdf or Graphviz .dot to write.")],
    settings: options.Settings = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Draw a flowgraph as a diagram. A picture needs the `draw` extra."""
    from beamtrack.engine.catalog import load
    from beamtrack.views.diagram import as_dot, as_image

    file_format = file.suffix.lower().lstrip(".")
    if file_format not in FORMATS:
        raise InputError(f"{file}: {unknown('format', file_format, FORMATS)}")
    graph = load(flowgraph, options.parse_settings(settings))
    content = as_dot(graph) if file_format == "dot" else as_image(graph, file_format)
    options.write_new(file, content, overwrite, as_json)
