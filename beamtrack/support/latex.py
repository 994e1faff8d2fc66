"""Tables in LaTeX."""

import re
from collections.abc import Iterable, Sequence

_COMMANDS = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the end of a row, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "≤": r"$\leq$",
    "µ": r"$\mu$",
}


def _escaped(text: str) -> str:
    plain = " ".join(text.split()).translate(str.maketrans(_COMMANDS))
    return re.sub(r"^-(?=\d)", "$-$", plain)


def latex_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A `tabular` of plain text to `\\input`, which needs booktabs. The title is a comment."""
    head, *body = (" & ".join(map(_escaped, row)) + r" \\" for row in (header, *rows))
    opening = rf"\begin{{tabular}}{{@{{}}l{'r' * (len(header) - 1)}@{{}}}}"
    lines = [f"% {' '.join(title.split())}", opening, r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])
