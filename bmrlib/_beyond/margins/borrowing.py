"""How a column with gaps corrects its Pareto margin by a neighbour that has more rows.

If a short record's years were stormy, they were stormy for its neighbour too. So the neighbour's
margin is fitted twice, to all its rows and to the overlap, and the short column's margin moves by
a share of the difference: a control variate. Besides improving that margin, this keeps the two
columns' errors in step, so that they cancel in a conditional quantile.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmrlib._beyond.margins.movement import Movement, Sample
from bmrlib._core.margin import Columns
from bmrlib._paper.ranks import EmpiricalMargin

# A neighbour lends only if more than this share of its rows are gaps in the other column.
_LEAST_EXTRA = 0.1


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


def adjusted_movement(own: Movement, overlap: Movement, whole: Movement, share: float) -> Movement:
    """A short column's slopes, after a ``share`` of the change in its neighbour's."""
    ratio = own[0].location_and_scale()[1] / overlap[0].location_and_scale()[1]
    result = []
    for mine, few, many in zip(own, overlap, whole, strict=True):
        step = share * (many.parameters - few.parameters)
        step[:, : mine.split] *= ratio
        result.append(replace(mine, parameters=mine.parameters + step))
    return result[0], result[1]
