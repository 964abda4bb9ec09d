"""Plots of a result, in one colour-blind-safe style, and the interactive `widgets`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..core.convergence import convergence
from .animation import animate
from .plots import histograms, search_map
from .sensitivity import importance, slices
from .style import COLOURS, use_style

if TYPE_CHECKING:
    from . import widgets

__all__ = [
    "COLOURS", "animate", "convergence", "histograms", "importance", "search_map", "slices", "use_style",
    "widgets",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name == "widgets":  # On first use, so that a plot does not load ipywidgets
        return import_module(".widgets", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
