"""How a column with gaps corrects its Pareto margin by a neighbour that has more rows.

If a short record's years were stormy, they were stormy for its neighbour too. So the neighbour's
margin is fitted twice, to all its rows and to the overlap, and the short column's margin moves by
a share of the difference: a control variate. Besides improving that margin, this keeps the two
columns' errors in step, so that they cancel in a conditional quantile.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit

from bmrlib._beyond.margins.movement import Movement, Sample
from bmrlib._core.margin import Columns, Terms
from bmrlib._paper.ranks import EmpiricalMargin

if TYPE_CHECKING:
    from bmrlib._beyond.margins.pareto import ParetoMargin

Pareto = TypeVar("Pareto", bound="ParetoMargin")
# A neighbour lends only if more than this share of its rows are gaps in the other column.
_LEAST_EXTRA = 0.1
# The probabilities at which a neighbour's two margins are compared.
_GRID = expit(np.linspace(-4, 4, 33))


class Loan(NamedTuple):
    """Column ``short`` takes this ``share`` of what column ``long`` learns from its extra rows."""

    short: int
    long: int
    share: float


def loans(samples: Sequence[Sample], fewest: int) -> list[Loan]:
    """Each column's most useful loan, if any overlap has at least ``fewest`` exceedances."""
    seen, found = [~np.isnan(sample.values) for sample in samples], []
    for j, short in enumerate(samples):
        offers = []
        for k, long in enumerate(samples):
            both = seen[j] & seen[k]
            extra = 1 - both.sum() / seen[k].sum()
            room = both.sum() * long.exceeds[seen[k]].mean() - long.censored[both].sum()
            if extra > _LEAST_EXTRA and room >= fewest:
                correlation = _tail_correlation(short, long, both)
                share = correlation * both.sum() / seen[j].sum()
                offers.append((correlation * share * extra, Loan(j, k, share)))
        if offers:
            found.append(max(offers)[1])
    return found


def _tail_correlation(short: Sample, long: Sample, rows: np.ndarray) -> float:
    """That of the rows' hazards above the threshold, which is about that of the tails' errors."""
    hazards = []
    for sample in (short, long):
        values = sample.values[rows]
        rarity = 1 - np.exp(-1 / EmpiricalMargin.of(values).to_frechet(values)[0])
        hazards.append(np.log(sample.exceeds.sum() / np.isfinite(sample.values).sum() / rarity))
    return float(np.corrcoef(np.maximum(hazards, 0))[0, 1].clip(0).round(6))


def with_overlaps(columns: Columns, taken: Sequence[Loan]) -> Columns:
    """The columns, and then each loan's long column in just the rows that its short one has."""
    own, seen = list(range(len(columns.names))), ~np.isnan(columns.values)
    kept = seen[:, own + [loan.short for loan in taken]]
    return columns.part(own + [loan.long for loan in taken], kept)


def adjusted(margins: Sequence[Pareto], taken: Sequence[Loan]) -> tuple[Pareto, ...]:
    """The columns' margins after their loans, given those of ``with_overlaps``."""
    result = list(margins[: len(margins) - len(taken)])
    for loan, overlap in zip(taken, margins[len(result) :], strict=True):
        result[loan.short] = _adjusted(margins[loan.short], overlap, margins[loan.long], loan.share)
    return tuple(result)


def _adjusted(own: Pareto, overlap: Pareto, whole: Pareto, share: float) -> Pareto:
    if own.movement and overlap.movement and whole.movement:
        # The neighbour's margins are compared in the short column's mean conditions.
        location, scale = np.hsplit(np.array(own.movement[0].design), [own.movement[0].split])
        movement = _adjusted_movement(own.movement, overlap.movement, whole.movement, share)
        own, mean = replace(own, movement=movement), Terms(location[:, 1:], scale[:, 1:])
        overlap, whole = overlap.at(mean), whole.at(mean)
    levels = np.median(overlap.from_frechet(np.tile(-1 / np.log(_GRID), (len(own), 1))), axis=0)
    levels = np.unique(levels[levels < overlap.censoring_limits[1]])
    was, now = (np.exp(-1 / m.exceedance_level(levels)) for m in (overlap, whole))
    knots = np.union1d(own.body.knots, _GRID)
    moved = [
        np.interp(np.interp(knots, own.body.knots, row), np.r_[0, old, 1], np.r_[0, new, 1])
        for row, old, new in zip(own.body.moved, was, was + share * (now - was), strict=True)
    ]
    few, many = overlap.named_parameters(), whole.named_parameters()
    # The scale of the whole record's tail above the overlap's threshold.
    scale = many["sigma"] + many["xi"] * (few["threshold"] - many["threshold"])
    sigma = own.sigma * (np.maximum(scale, many["sigma"] / 2) / few["sigma"]) ** share
    xi = own.xi + share * (many["xi"] - few["xi"])
    return replace(
        own, body=replace(own.body, knots=knots, moved=np.array(moved)), sigma=sigma, xi=xi
    )


def _adjusted_movement(own: Movement, overlap: Movement, whole: Movement, share: float) -> Movement:
    ratio = own[0].location_and_scale()[1] / overlap[0].location_and_scale()[1]
    result = []
    for mine, few, many in zip(own, overlap, whole, strict=True):
        step = share * (many.parameters - few.parameters)
        step[:, : mine.split] *= ratio
        result.append(replace(mine, parameters=mine.parameters + step))
    return result[0], result[1]
