"""Regression manifolds: conditional quantiles of block maxima given block maxima."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from bmrlib._beyond.pickands import Pickands
from bmrlib._core.errors import (
    ApproximationWarning,
    BmrWarning,
    ConvergenceWarning,
    DataWarning,
    ExtrapolationWarning,
    MisfitWarning,
)
from bmrlib._core.model import Model
from bmrlib._fit.fitting import fit, load
from bmrlib._fit.parametric import ParametricFit, fit_parametric
from bmrlib._fit.result import Fit
from bmrlib._paper.bernstein import Bernstein
from bmrlib._paper.families import ColesTawn, HuslerReiss, Independence, PerfectDependence
from bmrlib._paper.logistic import Logistic, logistic_asymptote, logistic_quantile
from bmrlib._paper.soft_maximum import SoftMaximum
from bmrlib._reading import read_prices, read_table
from bmrlib._series.blocks import block_maxima
from bmrlib._series.prices import losses, volatility
from bmrlib._version import __version__ as __version__

if TYPE_CHECKING:
    from bmrlib import (  # noqa: F401
        checks,
        datasets,
        derivations,
        plain,
        plots,
        studies,
        verification,
    )

__all__ = [
    "ApproximationWarning",
    "Bernstein",
    "BmrWarning",
    "ColesTawn",
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "Fit",
    "HuslerReiss",
    "Independence",
    "Logistic",
    "MisfitWarning",
    "Model",
    "ParametricFit",
    "PerfectDependence",
    "Pickands",
    "SoftMaximum",
    "block_maxima",
    "fit",
    "fit_parametric",
    "load",
    "logistic_asymptote",
    "logistic_quantile",
    "losses",
    "read_prices",
    "read_table",
    "volatility",
]

# Loaded on first use, so that a program that only fits does not wait for Matplotlib or mpmath.
_MODULES = ("checks", "datasets", "derivations", "plain", "plots", "studies", "verification")


def __getattr__(name: str) -> ModuleType:
    if name not in _MODULES:
        raise AttributeError(f"module 'bmrlib' has no attribute {name!r}")
    return import_module(f"bmrlib.{name}")
