"""The short account that a fit gives of itself."""

from html import escape

import numpy as np
import pandas as pd

from bmrlib._core.arguments import Array
from bmrlib._core.margin import Margin
from bmrlib._fit.catalogue import margin_name
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.questions.answers import bands
from bmrlib._fit.questions.conditions import asked
from bmrlib._fit.record.record import Record
from bmrlib._fit.review.adequacy import run_checks, verdict
from bmrlib._fit.review.convergence import complaint, least_ess
from bmrlib._series.series import when

_SPELLED = {
    "gev": "GEV",
    "pareto": "ranks, with a generalised Pareto tail",
    "frechet": "unit Fréchet, as given",
}
# Below this many rows a max-stable law cannot be told from one whose dependence fades.
_SHORT_RECORD = 200
_LISTED = 5


class Summary(str):
    """Text that a notebook shows as a table."""

    _title: str
    _rows: dict[str, str]

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {left}>{escape(name)}</th><td {left}>{_text(value)}</td></tr>"
            for name, value in self._rows.items()
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table class="dataframe">'
            f'<thead><tr><th colspan="2" {left}>{_text(self._title)}</th></tr></thead>'
            f"<tbody>{rows}</tbody></table></div>"
        )


def _text(value: str) -> str:
    # MathJax looks for a pair of dollars within one run of text.
    return escape(value).replace("$", "<span>$</span>")


def describe(fitted: FittedParts, diagnostics: pd.DataFrame | None) -> Summary:
    """The summary of a fit, with the ``diagnostics`` of its chains if it has any."""
    *covariates, response = fitted.record.names
    method = " ".join(filter(None, map(fitted.settings.get, ("method", "estimator"))))
    rows = {"Method": f"{method}, {fitted.laws.description()}"}
    rows |= _of_data(fitted) | _of_dependence(fitted)
    if diagnostics is not None:
        rows |= _of_chains(fitted, diagnostics)
    rows["Checks"] = verdict(run_checks(fitted))
    if fitted.laws.max_stable and len(fitted.record.data) < _SHORT_RECORD:
        rows["Advice"] = "on a record so short, method='averaged' usually predicts better"
    title = f"Fit of {response} given {', '.join(map(str, covariates))}"
    width = max(map(len, rows))
    summary = Summary("\n".join([title, *(f"  {k:<{width}}  {v}" for k, v in rows.items())]))
    summary._title, summary._rows = title, rows
    return summary


def _of_data(fitted: FittedParts) -> dict[str, str]:
    record, kind = fitted.record, margin_name(fitted.estimates)
    rows = {"Rows": f"{len(record.data):,}, all used", "Margins": _SPELLED.get(kind, kind)}
    if threshold := fitted.radial_threshold or record.covariate_threshold:
        what = "radius" if fitted.radial_threshold else "covariate"
        rows["Rows"] = (
            f"{len(record.data):,}, of which {fitted.used[0].sum():,} have a {what} above its "
            f"{100 * threshold:g}% quantile"
        )
    if gappy := record.data.isna().any(axis=1).sum():
        rows["Rows"] += f", {gappy:,} of them with gaps"
    if record.axis.in_years:
        year = record.year()
        rows["Blocks in a year"] = (
            f"in doubt, as {year.doubt}" if year.doubt else f"{year.blocks:.4g}"
        )
    if not fitted.margins[0].known:
        carry = "include" if len(fitted.margins[0]) > 1 else "leave out"
        rows["Margins"] += f"; bands {carry} their uncertainty"
    if fitted.margins[0].named_parameters():
        shapes = np.array([_implied_shape(margin) for margin in fitted.as_sampled().margins])
        rows["Shape ξ"] = f"{_listed(record.names, shapes)}, from the 10- to 1,000-block levels"
        if fitted.pooled:
            rows["Shape ξ"] += "; the tails were pooled, and tails='own' frees them"
    if bounded := _bounds(record):
        rows["Bounds"] = f"{bounded}; bounds= sets or removes them"
    moves = [
        f"{part} with {' and '.join(map(str, names))}"
        for part, names in (("location", record.location), ("scale", record.scale))
        if names
    ]
    if record.divisors is not None:
        moves.append("each column relative to its own scale")
    if moves:
        assumed = ", ".join(f"{k} = {when(v)}" for k, v in asked(record, None)[1].items())
        rows["Margins move"] = f"{'; '.join(moves)}. Without at, answers are for {assumed}"
        if record.seasonal:
            rows["Margins move"] += ", but periods in years allow for every season"
    return rows


def _implied_shape(margin: Margin) -> float:
    """The ξ of a GEV law whose 10-, 100- and 1,000-block levels are spaced as the margin's are.

    Unlike the margins' own parameters, it means the same for every kind.
    """
    levels = margin.from_frechet(np.tile([10.0, 100.0, 1000.0], (len(margin), 1)))
    lower, upper = np.median(np.diff(levels), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # levels may be tied, as dry days are
        return float(np.log10(upper / lower))


def _bounds(record: Record) -> str:
    columns: dict[str, list[str]] = {}
    for j, name in enumerate(record.names):
        ends = zip(("at least", "at most"), record.bounds_of(j), strict=True)
        if limits := " and ".join(f"{side} {end:g}" for side, end in ends if np.isfinite(end)):
            columns.setdefault(limits, []).append(str(name))
    return "; ".join(
        f"{limits} for {'all columns' if len(names) == len(record.names) else ', '.join(names)}"
        for limits, names in columns.items()
    )


def _of_dependence(fitted: FittedParts) -> dict[str, str]:
    rows, parameters, d = {}, fitted.laws.parameters(), len(fitted.margins)
    if fitted.laws.max_stable:
        theta = _interval(fitted.laws.exponent(np.ones((1, 1, d))), ".3f")
        rows["Extremal coefficient"] = f"{theta}; 1 is perfect dependence and {d} is independence"
    if "tail_weights" in parameters:
        share = _interval(parameters["tail_weights"][:, 0], ".0%")
        rows["Max-stable share"] = f"{share}; in the rest, dependence fades in the tail"
    if "covariate_weights" in parameters and d > 2:
        means = parameters["covariate_weights"].mean(axis=0)
        order = np.argsort(-np.abs(means))
        rows["Covariate weights"] = _listed([fitted.record.names[i] for i in order], means[order])
    return rows


def _of_chains(fitted: FittedParts, diagnostics: pd.DataFrame) -> dict[str, str]:
    draws = len(fitted.laws) // fitted.chains
    sampler = f"{fitted.settings['sampler']}, {fitted.chains} × {draws:,} draws"
    if "diverging" in fitted.stats:
        sampler += f", {int(np.sum(fitted.stats['diverging'])):,} divergent"
    state = complaint(fitted, diagnostics) or (
        f"R-hat at most {diagnostics['r_hat'].max():.3f}, effective sample size at least "
        f"{least_ess(diagnostics):,.0f}"
    )
    return {"Sampler": sampler, "Convergence": state}


def _interval(draws: Array, form: str) -> str:
    mean, lower, upper = (f"{value[0]:{form}}" for value in bands(draws, 0.95).values())
    if not np.ptp(draws):
        return f"{mean} (one law, so no interval)"
    return f"{mean} (95% interval {lower} to {upper})"


def _listed(names: list, values: Array) -> str:
    texts = (f"{value:.2f}" if np.isfinite(value) else "none" for value in values)
    items = [f"{text} for {name}" for name, text in zip(names, texts, strict=True)]
    return ", ".join(items[:_LISTED]) + (", …" if len(items) > _LISTED else "")
