"""The DSZ algorithm as published, and a minimiser for black-box functions that needs no tuning.

`practical_model`, `constrained_model` and `histogram_narrowing` are the paper's procedures, which sample
boxes that shrink around the best points. `minimize` is our own solver, in which searches of several kinds
take turns. `fit`, `Optimizer`, `scipy_method` and `OptunaSampler` are other ways into it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import problems, viz
    from .core.result import Result
    from .space.variables import Choice, Integer, Permutation, Real, Simplex
    from .paper.diagnostic import check_conditions
    from .paper.legal_region import constrained_model
    from .paper.procedures import independent_runs, practical_model
    from .paper.rounds import histogram_narrowing, sliding_narrowing
    from .paper.theoretical import theoretical_model
    from .adapters.fit import fit
    from .adapters.fit_result import Fit
    from .solver.minimize import minimize
    from .solver.optimizer import Optimizer
    from .adapters.optuna_sampler import OptunaSampler as OptunaSampler
    from .solver.resume import load
    from .adapters.scipy_method import scipy_method

__version__ = "0.3.0"

# Each name is imported on first use, so a program pays only for what it calls.
_HOMES = {
    "minimize": "solver.minimize",
    "fit": "adapters.fit",
    "Optimizer": "solver.optimizer",
    "load": "solver.resume",
    "scipy_method": "adapters.scipy_method",
    "OptunaSampler": "adapters.optuna_sampler",  # Not in __all__: `import *` must work without Optuna
    "Result": "core.result",
    "Fit": "adapters.fit_result",
    "Real": "space.variables",
    "Integer": "space.variables",
    "Choice": "space.variables",
    "Simplex": "space.variables",
    "Permutation": "space.variables",
    "practical_model": "paper.procedures",
    "independent_runs": "paper.procedures",
    "constrained_model": "paper.legal_region",
    "histogram_narrowing": "paper.rounds",
    "sliding_narrowing": "paper.rounds",
    "theoretical_model": "paper.theoretical",
    "check_conditions": "paper.diagnostic",
}

__all__ = [
    "minimize", "fit", "Optimizer", "load", "scipy_method", "Result", "Real", "Integer", "Choice", "Permutation",
    "Simplex", "Fit",
    "practical_model", "independent_runs", "constrained_model", "histogram_narrowing", "sliding_narrowing",
    "theoretical_model", "check_conditions", "problems", "viz",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
