"""The second step of a fit: from a record and the user's options to a plan, or a refusal."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bmrlib._beyond.custom import CustomEstimator, Function
from bmrlib._core.arguments import choice, floats, integer
from bmrlib._core.diagnostics import FEWEST_DRAWS
from bmrlib._core.estimator import ConditionalEstimator, Estimator, Plan
from bmrlib._core.margin import UNBOUNDED, inferred_bounds
from bmrlib._fit.catalogue import ESTIMATORS, MARGINS
from bmrlib._fit.record.columns import as_label, named
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.screening import screen_exceedances
from bmrlib._series.series import when

_MOST_CHAINS = 1000


@dataclass(frozen=True)
class Options:
    """What the user asked of ``fit``, apart from what the record holds. None is a default.

    ``of_method`` holds those that were given of the options that belong to an estimator.
    """

    method: str | Function = "auto"
    margins: str | None = None
    margin_uncertainty: bool | None = None
    bounds: Any = None
    of_method: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        """From keywords as ``fit`` takes them, without those that make the record."""
        given = {name: value for name, value in keywords.items() if value is not None}
        own = {
            option.name: given.pop(option.name) for option in fields(cls) if option.name in given
        }
        return cls(**own, of_method=given)

    @property
    def given(self) -> dict[str, Any]:
        """Those that were not left to their defaults, but the bounds, which the record keeps."""
        method = CustomEstimator.name if callable(self.method) else self.method
        own = {"method": None if method == "auto" else method, "margins": self.margins}
        every = own | {"margin_uncertainty": self.margin_uncertainty} | self.of_method
        return {name: value for name, value in every.items() if value is not None}

    def __post_init__(self) -> None:
        names = ["auto", *ESTIMATORS]
        if not (self.method in names if isinstance(self.method, str) else callable(self.method)):
            raise ValueError(
                f"method must be one of {', '.join(map(repr, names))}, or a function "
                f"estimator(z, rng) that returns a Model, not {self.method!r:.80}."
            )
        if (uncertain := self.margin_uncertainty) not in (None, True, False):
            raise ValueError(f"margin_uncertainty must be True or False, not {uncertain!r}.")
        integer("draws", self.of_method.get("draws", FEWEST_DRAWS), FEWEST_DRAWS)
        if (chains := integer("chains", self.of_method.get("chains", 1), 1)) > _MOST_CHAINS:
            raise ValueError(
                f"chains is {chains:,}, and the limit is {_MOST_CHAINS:,}. Raise draws."
            )


def choose(record: Record, options: Options) -> tuple[Record, Plan]:
    """The record with its bounds and threshold, and the plan for fitting it."""
    automatic = options.method == "auto"
    method = first_choice(record, options) if automatic else options.method
    chosen, plan = planned(record, _estimator(method, record, options), options)
    # A threshold would change its meaning with the method.
    portable = options.of_method.keys() <= _option_names(ESTIMATORS["averaged"]) - {"threshold"}
    if automatic and portable and plan.estimator.has_too_few_rows(plan):
        chosen, plan = planned(record, _estimator("averaged", record, options), options)
    return chosen, replace(plan, estimator=plan.estimator.prepared_for(plan))


def first_choice(record: Record, options: Options) -> str:
    """The method that ``"auto"`` takes if there are rows enough for it."""
    if record.uses_gaps or "tails" in options.of_method:
        return "averaged"
    if len(record.names) == 2:
        return "likelihood"
    capped = (_bounded(record, options.bounds, infer=False).columns.censored > 0).any()
    return "averaged" if capped or record.drivers is not None else "angular"


def planned(record: Record, estimator: Estimator, options: Options) -> tuple[Record, Plan]:
    """Settle the threshold, the kind of margin and the bounds, and estimate the margins."""
    margins, moving = options.margins, record.drivers is not None
    if isinstance(estimator, ConditionalEstimator) and estimator.threshold is not None:
        record = replace(record, covariate_threshold=estimator.threshold)
        margins = margins or "pareto"
    usual = MARGINS[estimator.margins].cls
    if margins is None:
        margins = "gev" if moving and not usual.moves else estimator.margins
    kind = MARGINS[choice("margins", margins, MARGINS)].cls
    if moving and not kind.moves:
        raise ValueError(
            f"location and scale move the parameters of a law, and margins={margins!r} has "
            "none. Use margins='gev' or 'pareto', or divide by a known scale with relative_to."
        )
    infer = kind.infers_bounds or (usual.infers_bounds and not kind.known)
    if isinstance(estimator, ConditionalEstimator) and not kind.known:
        infer |= any(map(_ends_in_zeros, record.data.to_numpy().T))
    record = _bounded(record, options.bounds, infer=infer)
    _require_censoring(record, estimator)
    asked = options.margin_uncertainty
    uncertain = (estimator.margin_uncertainty if asked is None else bool(asked)) and not kind.known
    plan = Plan(estimator, record.columns, kind.estimate(record.columns), uncertain)
    if record.covariate_threshold is not None:
        screen_exceedances(record, plan.used)
    return record, plan


def _ends_in_zeros(column: np.ndarray) -> bool:
    return bool(np.sum(column == 0) > 1 and inferred_bounds(column) != UNBOUNDED)


def _require_censoring(record: Record, estimator: Estimator) -> None:
    """Refuse ties at a bound where they cannot be taken to mean "this or beyond"."""
    for j, (name, column) in enumerate(record.data.items()):
        tied = [bound for bound in record.bounds_of(j) if (column == bound).sum() > 1]
        if any(tied) and record.divisors is not None:
            raise ValueError(
                f"Column {name!r} has ties at one of its bounds, which relative_to would turn into "
                "distinct values. Leave relative_to out, and name the scale's logarithm, as a "
                "column of data, in scale."
            )
        if record.bounds_of(j)[1] in tied and not isinstance(estimator, ConditionalEstimator):
            raise ValueError(
                f"Column {name!r} has ties at the upper of its bounds, and method="
                f"{estimator.name!r} needs the sizes of the largest values. Use method='averaged', "
                "which takes such a tie to mean 'this or more'."
            )


def _option_names(kind: type[Estimator]) -> set[str]:
    return {option.name for option in fields(kind)}


def _estimator(method: str | Function, record: Record, options: Options) -> Estimator:
    """The method's estimator with these options, or an error that says which method takes them."""
    if callable(method):
        # The default of chains cannot be told from a value that was given.
        unused = [k for k, value in options.of_method.items() if (k, value) != ("chains", 4)]
        if unused := unused + ["incomplete='use'"] * record.uses_gaps:
            raise ValueError(
                f"{unused[0]} cannot be used when method is your own estimator, which is given "
                "all the complete rows and no options. Leave it out, and let the estimator choose "
                "its own rows and settings."
            )
        return CustomEstimator(function=method)
    kinds = ESTIMATORS.values()
    for option in options.of_method:
        _require_among(method, [k.name for k in kinds if option in _option_names(k)], option)
    if record.drivers is not None:
        _require_among(method, [k.name for k in kinds if k.takes_terms], "location or scale")
    if record.uses_gaps:
        _require_among(method, [k.name for k in kinds if k.takes_gaps], "incomplete='use'")
    return ESTIMATORS[method](**options.of_method)


def _require_among(method: str, takers: list[str], option: str) -> None:
    if method not in takers:
        whose = "the paper's estimator only" if takers == ["angular"] else "other methods"
        raise ValueError(
            f"{option} is an option of {whose}, not of method={method!r}. Leave it out, or "
            f"pass {' or '.join(f'method={name!r}' for name in takers)}."
        )


def _bounded(record: Record, bounds: Any, *, infer: bool) -> Record:
    """The record with the user's ``bounds``. Those that are left out may be inferred."""
    if bounds is None and not infer:
        return record
    stated = dict.fromkeys(record.names, bounds) if bounds is not None else {}
    if isinstance(bounds, Mapping):
        stated = {named("bounds", as_label(k), record.names)[0]: pair for k, pair in bounds.items()}
    pairs = [
        _checked_pair(stated[name], column)
        if name in stated
        else (inferred_bounds(column.to_numpy()) if infer else UNBOUNDED)
        for name, column in record.data.items()
    ]
    return replace(record, bounds=np.array(pairs), stated_bounds=tuple(stated))


def _checked_pair(pair: Any, column: pd.Series) -> tuple[float, float]:
    if np.shape(np.asarray(pair, object)) != (2,):
        raise ValueError(
            f"bounds must be a pair such as (0, None), or a dict of such pairs by column, but has "
            f"{pair!r:.80}."
        )
    ends = [none if end is None else end for end, none in zip(pair, UNBOUNDED, strict=True)]
    low, high = floats("bounds", ends)
    if not low < high:
        raise ValueError(f"bounds must give the lower limit first, but has ({low:g}, {high:g}).")
    if len(outside := column[(column < low) | (column > high)]):
        row, value = outside.index[0], outside.iloc[0]
        raise ValueError(
            f"Column {column.name!r} is {value:g} in row {when(row)}, outside its bounds "
            f"({low:g}, {high:g}). Correct the value, or widen bounds."
        )
    return low, high
