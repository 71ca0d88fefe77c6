"""Figures of models and fits.

Each Matplotlib function draws on the axes ``ax``, or on a new figure, and returns the axes.
:func:`regression_lines` describes the arguments that most of them share. A figure that has no
meaning for a fit raises an error that says which fit can draw it.
"""

from bmrlib.plots._axes import use_style
from bmrlib.plots._checks import adequacy, chi, chi_bar, pickands_check, residual_qq, sensitivity
from bmrlib.plots._dependence import (
    angular_density,
    angular_triangle,
    covariate_weights,
    exceedances,
    pickands,
    tail_weights,
)
from bmrlib.plots._returns import return_levels, return_period
from bmrlib.plots._rotatable import rotatable
from bmrlib.plots._sections import exceedance_probability, quantile_curves, regression_lines
from bmrlib.plots._study import study
from bmrlib.plots._surfaces import manifold, quantile_surface, surface

__all__ = [
    "adequacy",
    "angular_density",
    "angular_triangle",
    "chi",
    "chi_bar",
    "covariate_weights",
    "exceedance_probability",
    "exceedances",
    "manifold",
    "pickands",
    "pickands_check",
    "quantile_curves",
    "quantile_surface",
    "regression_lines",
    "residual_qq",
    "return_levels",
    "return_period",
    "rotatable",
    "sensitivity",
    "study",
    "surface",
    "tail_weights",
    "use_style",
]
