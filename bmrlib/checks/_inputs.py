"""What a check works on: a fit, or two columns of a table."""

from collections.abc import Hashable
from typing import Any

from bmrlib._arguments import Array
from bmrlib._data.series import counted
from bmrlib._fit.columns import Covariates, chosen_columns
from bmrlib._fit.questions import BaseFit
from bmrlib._fit.result import Fit
from bmrlib._fit.screening import FEWEST_ROWS


def as_fit(argument: str, fit: Any) -> Fit:
    """Any fit as a posterior, so that all are asked alike. A parametric fit has one draw."""
    if not isinstance(fit, BaseFit):
        model = "" if argument == "fit" else "a model, such as bmr.Logistic(alpha=0.5), or "
        raise ValueError(
            f"{argument} must be {model}the result of bmr.fit or bmr.fit_parametric, but is a "
            f"{type(fit).__name__}."
        )
    return Fit(fit._fitted)


def two_columns(data: Any, response: Hashable | None, covariates: Covariates) -> Array:
    """The complete rows (n, 2) of one covariate and the response."""
    frame = chosen_columns(data, response, covariates)
    if frame.shape[1] != 2:
        raise ValueError(
            f"This check is for two columns, and there are {frame.shape[1]}. Name one covariate in "
            "covariates, and repeat the check for each."
        )
    if len(frame) < FEWEST_ROWS:
        raise ValueError(
            f"data has {counted(len(frame), 'complete row')}, and this check needs at least "
            f"{FEWEST_ROWS}. Use a longer record or shorter blocks."
        )
    for label in frame.columns[frame.nunique() == 1]:
        raise ValueError(f"Column {label!r} is constant. Choose another.")
    return frame.to_numpy()
