"""Streaming blocks: ports, parameters and a call into the maths.

Modules here import their maths inside methods, so that listing and checking stay quick.
"""

import importlib.util
import re
from typing import Any


def __getattr__(name: str) -> Any:
    """`from beamtrack.blocks import MatchedFilter` finds it in matched_filter.py."""
    module = f"{__name__}.{re.sub(r'(?<=.)(?=[A-Z])', '_', name).lower()}"
    if name[:1].isupper() and importlib.util.find_spec(module):
        return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
