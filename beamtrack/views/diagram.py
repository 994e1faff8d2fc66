"""A flowgraph as Graphviz text, and as the picture that Graphviz lays out from it."""

from collections import defaultdict
from itertools import pairwise

from beamtrack.runtime.graph import Flowgraph
from beamtrack.support.errors import InputError, RunError
from beamtrack.views.plotting import COLOURS

# Graphviz needs minutes for a dense graph of a few hundred blocks.
MAX_BLOCKS, MAX_ARROWS = 100, 300
_FONT = 'fontname="Helvetica,Arial,sans-serif"'
_MAIN_WEIGHT = 20  # keeps the main path straight, and the others bend around it
_BESIDE = "#777777"

# The names of the outputs that lead from one block to another.
Arrows = dict[tuple[str, str], list[str]]


def as_dot(graph: Flowgraph) -> str:
    """Signals run left to right and return in grey; a block lists its set-up inputs in small."""
    arrows: Arrows = defaultdict(list)
    setup: dict[str, list[str]] = defaultdict(list)
    for edge in graph.edges():
        if graph.input_port(edge).setup:
            setup[edge.target].append(edge.input)
        else:
            arrows[edge.source, edge.target].append(edge.output)
    main, place = _signal_order(graph, arrows)
    # Names hold only letters, digits, '_' and '-', so they need no escaping.
    lines = [
        "digraph {",
        f"  rankdir=LR; nodesep=0.3; ranksep=0.3; pad=0.15; {_FONT};",
        f'  node [shape=box style="rounded,filled" fillcolor=white fontsize=13 {_FONT}];',
        f"  edge [fontsize=10 arrowsize=0.7 {_FONT}];",
    ]
    for number, (process, names) in enumerate(graph.processes().items()):
        colour = COLOURS[number % len(COLOURS)]
        lines += [
            f'  subgraph "cluster_{process}" {{',
            f'    label="process {process}"; labeljust=l; fontsize=12; fontcolor="{colour}";',
            f'    style="rounded,filled"; color="{colour}"; fillcolor="{colour}14";',
        ]
        for name in sorted(names, key=place.__getitem__):
            small = f'<br/><font point-size="9" color="{_BESIDE}">{", ".join(setup[name])}</font>'
            label = f"<{name}{small}>" if setup[name] else f'"{name}"'
            group = " group=main penwidth=1.6" if name in main else ""
            lines.append(f'    "{name}" [color="{colour}"{group} label={label}];')
        lines.append("  }")
    links = set(pairwise(main))
    for (source, target), ports in arrows.items():
        label = 'label="' + r"\n".join(ports) + '"'
        if (source, target) in links:
            # Room for one process's box to end before the next one's begins.
            ranks = 1 if graph.process_of(source) == graph.process_of(target) else 2
            bold = f"weight={_MAIN_WEIGHT} penwidth=1.6 minlen={ranks}"
            lines.append(f'  "{source}" -> "{target}" [{label} {bold}];')
        elif place[source] < place[target]:
            lines.append(f'  "{source}" -> "{target}" [{label}];')
        else:
            # Written from its end, so that Graphviz breaks the loop here and nowhere else.
            grey = f'color="{_BESIDE}" fontcolor="{_BESIDE}"'
            lines.append(f'  "{target}" -> "{source}" [{label} dir=back {grey}];')
    return "\n".join([*lines, "}", ""])


def _signal_order(graph: Flowgraph, arrows: Arrows) -> tuple[list[str], dict[str, int]]:
    """The main path, and each block's place in an order that only returning arrows break.

    A loop has no first block. It is opened at the block with the most inputs, the policy, and a
    depth-first search from there finds the arrows that return. The main path is its longest loop.
    """
    following: dict[str, list[str]] = {name: [] for name in graph.nodes}
    for source, target in arrows:
        following[source].append(target)
    first = max(graph.nodes, key=lambda name: len(graph.nodes[name].block.inputs))
    returning: set[str] = set()

    def merit(path: list[str]) -> tuple[bool, int]:
        return path[-1] in returning, len(path)

    finished: list[str] = []
    longest: dict[str, list[str]] = {}  # from each block; empty until the search leaves it
    for root in (first, *graph.nodes):
        stack = [] if root in longest else [root]
        while stack:
            name = stack[-1]
            longest.setdefault(name, [])
            if onward := [other for other in following[name] if other not in longest]:
                stack.append(onward[0])
            else:
                if any(other in stack for other in following[name]):
                    returning.add(name)
                paths = [[name, *longest[other]] for other in following[name]]
                longest[name] = max([[name], *paths], key=merit)
                finished.append(stack.pop())
    main = max(longest.values(), key=merit)
    return main, {name: place for place, name in enumerate(reversed(finished))}


def as_image(graph: Flowgraph, file_format: str) -> bytes:
    if len(graph.nodes) > MAX_BLOCKS or len(graph.edges()) > MAX_ARROWS:
        raise InputError(
            f"a picture holds at most {MAX_BLOCKS} blocks and {MAX_ARROWS} connections; "
            "write a .dot file instead"
        )
    try:
        import pygraphviz
    except ImportError as error:
        raise RunError(
            f"a picture needs pygraphviz, which cannot be imported ({error}); in beamtrack's "
            'folder, run: pip install ".[draw]"; or write a .dot file, which needs nothing, and '
            "lay it out with Graphviz: dot -Tpng FILE.dot -o FILE.png"
        ) from error
    picture = pygraphviz.AGraph(string=as_dot(graph))
    return bytes(picture.draw(format=file_format, prog="dot"))
