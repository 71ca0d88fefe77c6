"""A fit's margins in given conditions: to and from the data's scale, and how far they reach."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array
from bmrlib._core.errors import (
    BelowThresholdWarning,
    CutOffWarning,
    ExtrapolationWarning,
    FarOutWarning,
    warn,
)
from bmrlib._core.laws import NEVER_EXCEEDED, SURELY_EXCEEDED
from bmrlib._core.margin import Margin
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.questions.conditions import Conditions

# A 95% band is affected when more than this share of the draws is cut off.
_CUT_OFF = 0.025
# Weights cannot mend a value that more than this share of the draws rule out.
_ALL_BUT = 0.99
_BEYOND = "To go beyond the data, fit with margins='gev' or method='averaged'."
_DOUBTS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class ScaleConverter:
    """The last axis of every argument runs over n cases, with the ``conditions`` of each."""

    fitted: FittedParts
    conditions: Conditions

    def __getitem__(self, cases: Any) -> Self:
        return replace(self, conditions=self.conditions[cases])

    def to_frechet(self, column: int, values: Array, *, above: bool = False) -> Array:
        """Values (n,) of a column, or levels for it to be ``above``, as (1 or S, n).

        If the margins move, the levels may be (S, n), with a row for each draw.
        """
        margin, relative = self._margin(column), values / self.conditions.divisors[:, column]
        if not above:
            return self._for_each_draw(margin.to_frechet(relative))
        low, high = self.fitted.record.bounds_of(column)
        z = np.where(values < high, margin.exceedance_level(relative), NEVER_EXCEEDED)
        return self._for_each_draw(np.where(values < low, SURELY_EXCEEDED, z))

    def rows_to_frechet(self, rows: Array, *, above: bool = False) -> Array:
        """Rows (n, c) of the first c columns, as (1 or S, n, c)."""
        columns = [self.to_frechet(j, values, above=above) for j, values in enumerate(rows.T)]
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def from_frechet(self, column: int, z: Array) -> Array:
        """Values (S, ..., n) of a column on the data's scale."""
        values = self._margin(column).from_frechet(z) * self.conditions.divisors[:, column]
        return values.clip(*self.fitted.record.bounds_of(column))

    def log_likelihood(self, x: Array, *, above: bool) -> Array:
        """How likely each draw makes the covariates ``x`` (n, p), or values above, as (S, n)."""
        laws, z = self.fitted.laws, self.rows_to_frechet(x, above=above)
        if above:
            return np.log(laws.survival(np.dstack([z, np.zeros(z.shape[:2])])) + 1e-300)
        total = np.zeros((len(laws), len(x))) + laws.log_copula_density(z)
        for j, values in enumerate(x.T):
            logs = self._margin(j).log_density(values / self.conditions.divisors[:, j])
            total += self._for_each_draw(np.where(np.isnan(values), 0, logs.clip(-1e250)))
        return total

    def cut_off(self, column: int, draws: Array) -> NDArray[np.bool_]:
        """Where the band of ``draws`` (S, ..., n) meets the limits of the column's margin."""
        low, high = np.outer(self._margin(column).limits, self.conditions.divisors[:, column])
        if np.isinf(high).all():
            return np.zeros(draws.shape[1:], bool)
        return ((draws <= low) | (draws >= high)).mean(axis=0) > _CUT_OFF

    def warn_cut_off(self, column: int, what: str, where: str) -> None:
        warn(
            f"{what} is cut off by the range of {self._range(column)}{where}. {_BEYOND}",
            CutOffWarning,
        )

    def check(self, name: str, column: int, values: Array, *, strict: bool = False) -> None:
        """Warn of values that a column's margin cannot place, or if ``strict`` refuse them."""
        margin = self._margin(column)
        relative = values / self.conditions.divisors[:, column]
        margin.require_valid(name, relative)
        record = self.fitted.record
        # A level past a stated bound is merely never reached.
        if (strict or column == -1) and record.names[column] not in record.stated_bounds:
            self._refute_bounds(column, values[values > record.bounds_of(column)[1]])
        low, high = margin.limits
        if (outside := (relative < low) | (relative > high)).any():
            problem = f"{values[outside][0]:g} is outside the range of {self._range(column)}"
            if strict:
                raise ValueError(f"{problem}, where ranks cannot say how rare it is. {_BEYOND}")
            warn(
                f"{problem}, so the nearer end of that range is used in its place. {_BEYOND}",
                ExtrapolationWarning,
            )
        # Where a value weights the draws, those that end before it do not count.
        if strict or column == -1 or not self.fitted.weighted:
            self._warn_in_doubt(column, values)

    def _refute_bounds(self, column: int, beyond: Array) -> None:
        """Refuse values ``beyond`` a stated bound, and warn of those beyond an inferred one."""
        record = self.fitted.record
        name, own = record.names[column], record.data.iloc[:, column]
        # A few strays in the record may lie beyond the zeros from which a bound was inferred.
        if not len(beyond := beyond[(beyond < own.min()) | (beyond > own.max())]):
            return
        if name in record.stated_bounds:
            low, high = record.bounds_of(column)
            raise ValueError(
                f"{name!r} = {beyond[0]:g} is outside its stated bounds ({low:g}, {high:g}). "
                "Correct the value, or fit with wider bounds=."
            )
        warn(
            f"{name!r} = {beyond[0]:g} is past zero, which the fit took for a bound because the "
            "record does not cross it. If such values can occur, the answer is wrong: fit with "
            "bounds=(None, None), or with the true bounds= of each column.",
            ExtrapolationWarning,
        )

    def _warn_in_doubt(self, column: int, values: Array, share: float = _CUT_OFF) -> None:
        fitted, (low, high) = self.fitted.frechet[:, column], self.fitted.record.bounds_of(column)
        relative = values / self.conditions.divisors[:, column]
        z = self.fitted.estimates[column].at(self.conditions.terms).to_frechet(relative)[0]
        outside = (z < np.nanmin(fitted)) | (z > np.nanmax(fitted))
        beyond = np.flatnonzero(outside & (low <= values) & (values < high))
        for start in range(0, len(beyond), _DOUBTS_AT_ONCE):
            part = beyond[start : start + _DOUBTS_AT_ONCE]
            doubtful = part[self[part]._margin(column).in_doubt(relative[part]) > share]
            if len(doubtful):
                warn(
                    f"{values[doubtful[0]]:g} is outside the range of {self._range(column)}, and "
                    "so far out that its fitted law may end before it. The data say little about "
                    "this case, so do not rely on the answer or its band.",
                    FarOutWarning,
                )
                return

    def check_rows(
        self, name: str, rows: Array, *, strict: bool = False, above: bool = False
    ) -> None:
        """:meth:`check` for each column of ``rows`` (n, c), which it equals or is ``above``."""
        for column, values in enumerate(rows.T):
            low, high = self.fitted.record.bounds_of(column)
            if above and values.max() >= high:
                raise ValueError(
                    f"{self.fitted.record.names[column]!r} cannot be above {values.max():g}, as it "
                    f"is bounded by {high:g}. Ask about a lower value, or fit with other bounds=."
                )
            if not (above or strict):
                self._refute_bounds(column, values[(values < low) | (values > high)])
            self.check(name, column, values, strict=strict)
            if above and self.fitted.weighted:
                self._warn_in_doubt(column, values, _ALL_BUT)
        self.warn_below_threshold(rows, above=above or strict)

    @property
    def estimated(self) -> Self:
        """This converter with the margins at their estimates."""
        return replace(self, fitted=replace(self.fitted, margins=self.fitted.estimates))

    def thresholds(self) -> Array:
        """Each covariate's threshold on the data's scale, as (m, p) for m sets of conditions."""
        z = np.ones((1, len(self.conditions)))
        starts = enumerate(self.fitted.starts)
        return np.column_stack([self.estimated.from_frechet(j, z * at)[0] for j, at in starts])

    def warn_below_threshold(self, x: Array, *, above: bool = False) -> None:
        """Warn of the first of the cases ``x`` (n, p) that has no covariate at its threshold."""
        if (record := self.fitted.record).covariate_threshold is None:
            return
        z = self.estimated.rows_to_frechet(x, above=above)[0]
        # A threshold may be the tied zeros, and then to equal it is not to exceed it.
        least = np.nanmin(self.fitted.frechet[:, :-1], axis=0)
        reached = (z >= self.fitted.starts * (1 - 1e-9)) & (z > least)
        if not reached.any(axis=1).all():
            i, others = (
                reached.any(axis=1).argmin(),
                ", as is every other covariate" * (x.shape[1] > 1),
            )
            warn(
                f"{record.names[0]!r} = {x[i, 0]:g} is below the threshold "
                f"({self[[i]].thresholds()[0, 0]:.4g}){others}. The fit learnt from no such row, "
                "so the answer extrapolates. Lower threshold, or fit without one.",
                BelowThresholdWarning,
            )

    def require_reach(self, column: int, what: str, z: Array) -> None:
        """Refuse unit Fréchet values that lie where a column's margin is flat."""
        margin = self.fitted.estimates[column]
        if np.isfinite(margin.limits).all():
            low, high = margin.to_frechet(np.array(margin.limits))[0]
            if (z < low * (1 - 1e-9)).any() or (z > high * (1 + 1e-9)).any():
                raise ValueError(
                    f"{what} lies beyond the range of {self._range(column)}, where ranks say "
                    f"nothing: the longest period that they reach is "
                    f"{-1 / np.expm1(-1 / high):.0f} blocks. {_BEYOND}"
                )

    def _for_each_draw(self, of_maps: Array) -> Array:
        count = len(self.fitted.laws)
        return of_maps if len(of_maps) in (1, count) else of_maps[np.arange(count) % len(of_maps)]

    def _margin(self, column: int) -> Margin:
        return self.fitted.margins[column].at(self.conditions.terms)

    def _range(self, column: int) -> str:
        record = self.fitted.record
        values = record.columns.values[:, column]
        unit = "" if record.divisors is None else " times relative_to"
        span = f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}{unit}"
        return f"{record.names[column]!r} in the data ({span})"
