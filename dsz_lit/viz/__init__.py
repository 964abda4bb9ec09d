"""Plots of a result, in one colour-blind-safe style, and the interactive `widgets`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..core.convergence import convergence
    from . import widgets
    from .animation import animate
    from .plots import histograms, search_map
    from .sensitivity import importance, slices
    from .style import COLOURS, use_style

# Each name is imported on first use, so a plot does not load ipywidgets, and `recordings` needs only NumPy.
_HOMES = {
    "convergence": "..core.convergence",
    "animate": ".animation",
    "histograms": ".plots",
    "search_map": ".plots",
    "importance": ".sensitivity",
    "slices": ".sensitivity",
    "COLOURS": ".style",
    "use_style": ".style",
}

__all__ = [
    "COLOURS", "animate", "convergence", "histograms", "importance", "search_map", "slices", "use_style",
    "widgets",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    if name == "widgets":
        return import_module(".widgets", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
