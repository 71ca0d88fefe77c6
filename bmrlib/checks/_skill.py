"""How well a method would have forecast the user's own blocks, beside plain baselines."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from bmrlib._beyond.custom import Function
from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, Seed
from bmrlib._core.errors import BelowThresholdWarning, BmrWarning, warn, withheld
from bmrlib._core.progress import progress_bar
from bmrlib._fit.choosing import Options, choose
from bmrlib._fit.fitting import fit
from bmrlib._fit.questions.answers import tail_probabilities
from bmrlib._fit.record.columns import Covariates, as_row_labels, as_table
from bmrlib._fit.record.record import Record, read_record
from bmrlib._fit.review.chronology import is_sorted_by_value
from bmrlib._fit.review.findings import report
from bmrlib._fit.review.screening import FEWEST_ROWS, screen
from bmrlib._series.drivers import years
from bmrlib.checks._held_out import Folds, Rows, baselines, held_out, numbered

_OF_RECORD = ("location", "scale", "relative_to", "incomplete")


def skill(
    data: Any,
    response: Hashable | None = None,
    covariates: Covariates = None,
    *,
    method: str | Function = "averaged",
    q: ArrayLike = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95),
    folds: int | ArrayLike = 5,
    by: str | None = None,
    level: float = 0.95,
    progress: bool = True,
    rng: Seed = 0,
    **options: Any,
) -> pd.DataFrame:
    """Forecast each block from a fit that has not seen it, and compare with three baselines.

    The baselines are the response's own quantiles, with ``no covariates``; ``linear quantile
    regression``; and ``ridge regression`` with normal errors, on logarithms unless a value is
    negative. They get the same help as the method: they work relative to ``relative_to``, regress
    on whatever is in ``location`` and ``scale``, and use the covariates that each row has. With
    a ``threshold`` on the covariates, they learn from the exceedances, and only those are scored.

    Parameters
    ----------
    data, response, covariates, method, progress, rng
        As in :func:`bmrlib.fit`. Your own estimator is listed under its name.
    q : float or array
        The probabilities of the quantiles to forecast.
    folds : int, or a label for each row of ``data``
        A number cuts the record into so many runs of consecutive blocks, which suits blocks that
        depend on their neighbours. Undated rows that are sorted by a column are dealt at random.
        Rows with one label are held out together, so ``data.index.year % 4`` keeps years whole,
        and ``np.arange(len(data)) % 5`` interleaves.
    by : {"q", "block"}, optional
        ``"q"`` gives the table for each probability. ``"block"`` gives every forecast with its
        score, as :func:`bmrlib.studies.cross_validate` does.
    level : float
        The confidence level of each difference.
    **options
        Passed to every call of :func:`bmrlib.fit`.

    Returns
    -------
    DataFrame
        A row a forecaster, the method first. ``loss`` is the mean pinball loss, in the response's
        units. ``coverage`` is the share of blocks between the lowest and the highest quantile (90%
        is right by default), or at or below the only one. ``ratio`` is the method's loss over the
        row's, and ``difference`` the method's less the row's, from ``lower`` to ``upper``.

        The method has won where ``upper`` is below zero. The interval pairs the losses block by
        block, and widens if their differences are serially correlated. It takes the fits as
        given, so on a short record it is somewhat too narrow.

    Examples
    --------
    >>> table = bmr.checks.skill(bmr.datasets.load("ocmulgee"), "macon", folds=3, progress=False)
    >>> list(table.index)
    ['averaged', 'no covariates', 'linear quantile regression', 'ridge regression']
    >>> print(table.loc["no covariates", "upper"] < 0)
    True
    """
    q = np.unique(check.vector("q", check.probabilities("q", q)))
    upper = tail_probabilities(level)[1]
    if by is not None:
        check.choice("by", by, ("q", "block"))
    generator, table = check.generator(rng), as_table(data)
    advice = "To use such rows, pass incomplete='use'."
    kept = {name: options[name] for name in _OF_RECORD if name in options}
    record = read_record(table, response, covariates, advice=advice, **kept)
    whole, y = pd.concat([record.data, record.drivers], axis=1), record.data.iloc[:, -1]
    options |= {"location": list(record.location), "scale": list(record.scale)}
    options |= {"method": method, "progress": False, "rng": generator}
    divisors = record.divisors
    label = getattr(method, "__name__", type(method).__name__) if callable(method) else method

    def forecast(held: Rows) -> Array:
        seen = every != every[held][0]  # the fold's other rows must not inform the margins
        options["relative_to"], new = (
            (None, None) if divisors is None else (divisors[seen], divisors[held])
        )
        try:
            fitted = fit(whole[seen], y.name, record.names[:-1], **options)
        except ValueError as error:
            where = f"{np.sum(~seen):,} of the {len(held):,} rows were held out"
            raise ValueError(f"{error} (This arose when {where}.)") from None
        advance(held.sum() / np.sum(numbers >= 0))
        # Each fold has its own threshold, so a few rows that are scored lie just below it.
        with withheld(BelowThresholdWarning):
            return fitted.predict(whole[held], q, relative_to=new).to_numpy().T

    with withheld() as caught, progress_bar(progress) as advance:
        report(screen(record.data))
        order = _order_in_time(record)
        every, scored = _folds(folds, table, record, order), _scored(record, options)
        numbers, rivals = np.where(scored, every, -1), record.data.copy()
        _require_exceedances(numbers)
        rivals.iloc[~scored, -1] = np.nan
        forecasters = {label: forecast} | baselines(replace(record, data=rivals), q)
        scores = pd.concat(held_out(name, f, y, q, numbers) for name, f in forecasters.items())
    _warn_once(caught)
    if by == "block":
        return scores
    order = np.argsort(np.argsort(order)[numbers >= 0])
    if by is None:
        return _compared(scores, order, upper)
    tables = {value: _compared(rows, order, upper) for value, rows in scores.groupby("q")}
    return pd.concat(tables, names=["q"])


def _order_in_time(record: Record) -> Folds:
    """The rows' positions, earliest first. A table that is sorted by value has lost that order.

    Its rows are shuffled, since a run of them would hold the values that the other runs lack.
    """
    if is_sorted_by_value(record):
        return np.random.default_rng(0).permutation(np.lexsort(record.data.to_numpy().T))
    return np.argsort(years(record.clock), kind="stable")


def _scored(record: Record, options: dict[str, Any]) -> Rows:
    """The rows that a fit with these options is meant to forecast."""
    if options.get("threshold") is None:
        return np.ones(len(record.data), bool)
    names = ("method", "margins", "bounds", "threshold", "tails")
    return choose(record, Options.of(**{name: options.get(name) for name in names}))[1].used


def _require_exceedances(numbers: Folds) -> None:
    sizes = np.bincount(numbers[numbers >= 0])
    if (left := sizes.sum() - sizes.max()) < FEWEST_ROWS:
        raise ValueError(
            f"Holding out one fold leaves {left} of the {sizes.sum()} rows above threshold, and a "
            f"fit needs at least {FEWEST_ROWS}. Lower threshold, or interleave the folds with "
            "folds=np.arange(len(data)) % 5."
        )


def _folds(folds: Any, table: pd.DataFrame, record: Record, order: Folds) -> Folds:
    """The fold of each row of the record, which is −1 if it has no response to forecast."""
    scored = record.data.iloc[:, -1].notna().to_numpy()
    count, numbers = int(scored.sum()), np.full(len(scored), -1)
    if np.ndim(folds) == 0:
        runs = min(check.integer("folds", folds, 2), count)
        numbers[order[scored[order]]] = np.arange(count) * runs // count
    else:
        if isinstance(folds, pd.Series) and not folds.index.equals(table.index):
            folds = folds.reindex(table.index)
        labels = pd.Series(numbered(folds, len(table)), as_row_labels(table.index))
        if len(labels) > len(scored):
            if labels.index.has_duplicates:
                raise ValueError(
                    "Some rows of data were left out, and their labels repeat, so folds cannot be "
                    "matched to the rest. Remove those rows from both."
                )
            labels = labels[record.data.index]
        numbers[scored] = labels[scored]
    if (left := count - np.bincount(numbers[scored]).max()) < FEWEST_ROWS:
        remedy = "Use more and smaller folds" if count > FEWEST_ROWS else "Use a longer record"
        raise ValueError(
            f"Holding out the largest fold leaves {left} of the {count} rows with a response, and "
            f"a fit needs at least {FEWEST_ROWS}. {remedy}."
        )
    return numbers


def _compared(scores: pd.DataFrame, order: Folds, probability: float) -> pd.DataFrame:
    """Each forecaster beside the first. ``order`` puts the blocks in the order of time."""
    names = pd.Index(scores["forecaster"].unique(), name="forecaster")
    loss, y, forecast = (
        scores[column].to_numpy().reshape(len(names), -1, len(order))[..., order]
        for column in ("loss", "y", "forecast")
    )
    covered = y[:, -1] <= forecast[:, -1]
    if forecast.shape[1] > 1:
        covered &= y[:, 0] >= forecast[:, 0]
    loss = loss.mean(axis=1)
    means = loss.mean(axis=1)
    width = stdtrit(len(order) - 1, probability) * np.array([_error(loss[0] - row) for row in loss])
    table = pd.DataFrame({"loss": means, "coverage": covered.mean(axis=1)}, names)
    gap = means[0] - means
    return table.assign(
        ratio=means[0] / table["loss"], difference=gap, lower=gap - width, upper=gap + width
    )


def _error(series: Array) -> float:
    """The standard error of a series' mean, as for an autoregression of order one."""
    centred, n = series - series.mean(), len(series)
    squares = centred @ centred
    correlation = max(centred[1:] @ centred[:-1] / squares, 0) if squares else 0
    return float(np.sqrt(squares / (n * (n - 1)) * (1 + correlation) / (1 - correlation)))


def _warn_once(caught: list[BmrWarning]) -> None:
    """Of warnings that differ only in their numbers, as those of the folds do, give the first."""
    kinds: dict[str, list[BmrWarning]] = {}
    for warning in caught:
        wording = re.sub(r"-?\d[\d.,e+-]*", "", str(warning))
        kinds.setdefault(wording[:60], []).append(warning)
    for first, *others in kinds.values():
        repeats = f" (The like arose {len(others) + 1} times in this check.)" if others else ""
        warn(f"{first}{repeats}", type(first))
