"""Columns that are unit Fréchet already."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from bmrlib._core.arguments import Array, positive
from bmrlib._core.errors import DataWarning, warn
from bmrlib._core.margin import Columns, Margin

# A unit Fréchet value outside this range has a probability of 1e-30 or far less.
_RANGE = (1e-4, 1e30)


@dataclass(frozen=True)
class FrechetMargin(Margin):
    """Unit Fréchet, as given."""

    known: ClassVar[bool] = True

    @classmethod
    def estimate(cls, columns: Columns) -> tuple[Self, ...]:
        for name, column in zip(columns.names, columns.values.T, strict=True):
            _require_frechet(name, column[~np.isnan(column)])
        return (cls(),) * len(columns.names)

    def to_frechet(self, values: Array) -> Array:
        return values[None]

    def from_frechet(self, z: Array) -> Array:
        return z

    def require_valid(self, name: str, values: Array) -> None:
        positive(name, values[~np.isnan(values)])


def _require_frechet(name: str, column: Array) -> None:
    from scipy.stats import ks_1samp  # scipy.stats doubles the time that importing bmrlib takes

    remedy = "For data on their own scale use margins='empirical' or margins='gev'."
    bad = column[(column < _RANGE[0]) | (column > _RANGE[1])]
    if len(bad):
        where = "at or below zero" if bad.min() <= 0 else "outside 1e-4 to 1e30"
        raise ValueError(
            f"Column {name} cannot be unit Fréchet: it has values {where}, such as "
            f"{bad.min():g}. {remedy}"
        )
    if ks_1samp(column, lambda z: np.exp(-1 / z), method="asymp").pvalue < 1e-6:
        warn(
            f"Column {name} does not look unit Fréchet: its median is {np.median(column):.3g}, "
            f"where that law has 1.44. {remedy}",
            DataWarning,
        )
