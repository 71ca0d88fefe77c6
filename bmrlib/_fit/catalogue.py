"""Every kind of margin, batch of laws and estimator, by the name that users and files know it by.

A saved margin or batch is its name and its fields. The names of the fields are written out here,
in the order of the dataclass, so that renaming an attribute cannot change the format.
"""

from typing import Any, NamedTuple

from bmrlib._beyond.averaged.estimator import AveragedEstimator
from bmrlib._beyond.averaged.index import IndexLaws
from bmrlib._beyond.likelihood.estimator import LikelihoodEstimator
from bmrlib._beyond.margins.gev import GevMargin
from bmrlib._beyond.margins.pareto import ParetoMargin
from bmrlib._beyond.margins.smooth import SmoothMargin
from bmrlib._beyond.parametric import ParametricLaw
from bmrlib._core.estimator import Estimator
from bmrlib._core.margin import Margin
from bmrlib._paper.angular import AngularEstimator
from bmrlib._paper.bernstein import BernsteinLaws
from bmrlib._paper.frechet import FrechetMargin
from bmrlib._paper.ranks import EmpiricalMargin


class Kind(NamedTuple):
    """A frozen dataclass, and what a file calls its fields.

    A field holds an array, a number, text, None, another kind, or a tuple of these.
    """

    cls: Any
    fields: tuple[str, ...]


MARGINS = {
    "empirical": Kind(EmpiricalMargin, ("values", "positions", "knots", "moved")),
    "gev": Kind(GevMargin, ("centre", "parameters", "location_terms", "censoring_limits")),
    "smooth": Kind(SmoothMargin, ("parameters", "blend", "split", "lumps", "design")),
    "pareto": Kind(ParetoMargin, ("body", "sigma", "xi", "censoring_limits", "movement", "terms")),
    "frechet": Kind(FrechetMargin, ()),
}

LAWS = {
    "bernstein": Kind(BernsteinLaws, ("indices", "weights", "law")),
    "parametric": Kind(ParametricLaw, ("family", "dim", "point", "side")),
    "index": Kind(IndexLaws, ("correlation", "weights", "shares", "rho", "power", "shape")),
}

ESTIMATORS: dict[str, type[Estimator]] = {
    kind.name: kind for kind in (LikelihoodEstimator, AngularEstimator, AveragedEstimator)
}


def margin_name(margins: tuple[Margin, ...]) -> str:
    """What users call this kind of margin."""
    return next(name for name, kind in MARGINS.items() if type(margins[0]) is kind.cls)
