"""What a figure sees of its source: a fit in one set of conditions, whatever made it."""

from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from textwrap import fill
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bmrlib._core.arguments import Array
from bmrlib._core.errors import CutOffWarning, withheld
from bmrlib._core.model import Model
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.questions import conditions
from bmrlib._fit.questions.converter import ScaleConverter
from bmrlib._fit.questions.periods import levels_of
from bmrlib._fit.questions.questions import At, BaseFit
from bmrlib._fit.record.columns import as_table, cases
from bmrlib._fit.record.record import Record
from bmrlib._fit.result import Fit, as_fit
from bmrlib._paper.frechet import FrechetMargin
from bmrlib._series import drivers
from bmrlib.plots._axes import escaped, grid, stated

Source: TypeAlias = Model | BaseFit

# The paper draws the unit Fréchet scale up to 20, its 95% quantile.
FRECHET_TOP = 20.0
# Enough draws for a curve that has no band.
_FEW_DRAWS = 200


class Curves(NamedTuple):
    """``values`` (k, n), and their ``band`` (2, k, n) if they have one."""

    values: Array
    band: Array | None


class View:
    """A model is seen as a fit with one law, known margins and no data."""

    def __init__(
        self,
        source: Source,
        at: At = None,
        argument: str = "source",
        unit: str | float = "blocks",
        column: Hashable | None = None,
    ) -> None:
        self.has_data = not isinstance(source, Model)
        self.fit = _known(source) if isinstance(source, Model) else as_fit(argument, source)
        self.at, self._argument, self._fitted = at, argument, self.fit._fitted
        record = self._fitted.record
        self.names = [str(name) for name in record.names]
        self.frechet = self.fit.settings["margins"] == "frechet" and record.divisors is None
        self.moving = record.moves
        self._phases = conditions.phases_in(unit, record, self.fit._column(column))
        self.threshold = record.covariate_threshold or 0.0

    @classmethod
    def of_fit(cls, fit: BaseFit, at: At = None, **period: Any) -> Self:
        """The view for a figure that needs data, and so refuses a model."""
        return cls(as_fit("fit", fit), at, "fit", **period)

    def needing(self, count: int) -> Self:
        """This view, which must have one covariate, or two."""
        if len(self.names) != count + 1:
            raise ValueError(
                f"This figure needs {'one covariate' if count == 1 else 'two covariates'}, but "
                f"{self._argument} has {len(self.names) - 1}. regression_lines, quantile_curves "
                "and exceedance_probability take any number."
            )
        return self

    @cached_property
    def brief(self) -> Fit:
        """The fit with fewer draws."""
        return Fit(self._fitted.thinned(_FEW_DRAWS))

    @cached_property
    def converter(self) -> ScaleConverter:
        """The margins of ``brief``, in the conditions that are shown."""
        return ScaleConverter(
            self.brief._fitted, conditions.asked(self._fitted.record, self.at, self._phases)[0]
        )

    def from_frechet(self, column: int, z: Array) -> Array:
        """The values of a column that are as rare as the unit Fréchet values ``z`` (n,)."""
        each = np.broadcast_to(z, (len(self.converter.fitted.laws), z.shape[-1]))
        return np.median(levels_of(self.converter, column, each), axis=0)

    @cached_property
    def data(self) -> Array:
        """The rows (n, d), with NaN in gaps. If the margins move, so does each value: to that
        which is as rare in the conditions shown as it was in its own."""
        rows = self.fit.data.to_numpy()
        if not self.moving:
            return rows if self.has_data else rows[:0]
        record, shown = self._fitted.record, self.converter
        as_observed = replace(shown, conditions=conditions.of_record(record))
        if self._phases is not None:  # a whole year is shown, so each row keeps its season
            own = conditions.asked(record, self.at, drivers.years(record.clock) % 1)[0]
            shown = replace(shown, conditions=own)
        count, moved = len(shown.fitted.laws), []
        for j, values in enumerate(rows.T):
            z = np.broadcast_to(as_observed.to_frechet(j, values), (count, len(values)))
            moved.append(np.median(shown.from_frechet(j, z), axis=0))
        return np.column_stack(moved)

    def points(self, column: int = 0, x: Array | None = None) -> Array:
        """The pairs (m, 2) of a covariate and the response, within the range of ``x`` if given."""
        rows = self.data[:, [column, -1]]
        rows = rows[~np.isnan(rows).any(axis=1)]
        return rows if x is None else rows[(rows[:, 0] >= x[0]) & (rows[:, 0] <= x[-1])]

    def angles(self) -> Array:
        """The angles (m, d) of the rows that the fit used."""
        z = self.fit.frechet[self.fit.exceedances & self.has_data].dropna().to_numpy()
        return z / z.sum(axis=1, keepdims=True)

    def landmarks(self) -> pd.DataFrame:
        """A low, a high and a very high value of each column."""
        if self.frechet and not self.threshold:
            values = pd.Index([1, 10, FRECHET_TOP], name="every covariate")
            return pd.DataFrame(dict.fromkeys(self._fitted.record.names, values), values)
        levels = self.threshold + (1 - self.threshold) * np.array([0.25, 0.75, 0.95])
        levels = pd.Index(levels, name="quantile of each covariate")
        return pd.DataFrame(np.nanquantile(self.data, levels, 0), levels, self._fitted.record.names)

    def covariate(self, name: Hashable) -> int:
        """The number of a covariate."""
        if (column := self.fit._column(name)) == len(self.names) - 1:
            raise ValueError(f"{name!r} is the response. Name a covariate.")
        return column

    def axis(self, name: str, column: int, values: ArrayLike | None, size: int) -> Array:
        """``values`` of a covariate, or by default ``size`` that the source can answer for."""
        if values is not None:
            return grid(name, cases(name, values, [self.fit.covariates[column]]).iloc[:, 0])
        if self.threshold:
            high = np.nanquantile(self.data[:, column], 1 - 0.005 * (1 - self.threshold))
            return inside(np.linspace(self.converter.thresholds()[0, column], high, size))
        if self.frechet:
            # Regression lines bend most near zero, so the points crowd there.
            return FRECHET_TOP * np.linspace(0.02, 1, size) ** 1.5
        low, high = np.nanquantile(self.data[:, column], [0.005, 0.995])
        return inside(np.linspace(low, high, size))

    def curves(self, table: pd.DataFrame, count: int, level: float | None) -> Curves:
        """A table of the fit's as ``count`` curves. A single law has no band."""
        values = table[["mean", "lower", "upper"]].to_numpy().T.reshape(3, count, -1)
        banded = level is not None and (values[1] < values[2]).any()
        return Curves(values[0], values[1:] if banded else None)

    def ask(
        self, question: str, values: Array, x: Array, level: float | None, given: str = "equal"
    ) -> Curves:
        """The ``"quantiles"`` or ``"exceedance_probability"`` for ``values`` (k,) at n cases."""
        rows = x.reshape(len(x), -1)
        known = self.data[:, :-1]
        # Over the data, a figure shows for itself where empirical margins flatten a line.
        over = len(known) and ((rows >= np.nanmin(known, 0)) & (rows <= np.nanmax(known, 0))).all()
        with withheld(CutOffWarning) if over else nullcontext():
            table = getattr(self.fit, question)(
                values, rows, band_level(level), given=given, at=self.at
            )
        return self.curves(table, len(values), level)

    def note(self) -> str:
        """The conditions that are shown, in words. Empty if the margins do not move."""
        assumed = conditions.asked(self._fitted.record, self.at, self._phases)[1]
        shown = ({} if self.at is None else dict(self.at)) | assumed
        if conditions.RELATIVE_TO in assumed:
            shown["block of the scales"] = shown.pop(conditions.RELATIVE_TO)
        elif shown.pop(conditions.RELATIVE_TO, None) is not None:
            divisors = self.converter.conditions.divisors[0]
            shown |= {f"scale of {name}": v for name, v in zip(self.names, divisors, strict=True)}
        return stated(shown)

    def title(self, ax: Axes, *, data: bool = False, **style: Any) -> None:
        """Say above the axes which conditions they show, and whether ``data`` were moved there."""
        if note := self.note():
            text = fill(f"At {note}{', with the data moved there' if data else ''}", 56)
            ax.set_title(f"{ax.get_title()}\n{escaped(text)}".strip(), fontsize=10, **style)


def inside(values: Array) -> Array:
    """``values`` with their ends drawn in, so that rounding cannot take them off a rank margin."""
    slack = 1e-9 * np.ptp(values)
    return values.clip(values.min() + slack, values.max() - slack)


def band_level(level: float | None) -> float:
    """The level to ask a fit for. None stands for a band that will not be drawn."""
    return 0.95 if level is None else level


def _known(model: Model) -> Fit:
    """A model as a fit. A record cannot be empty, so it has rows that no figure shows."""
    record = Record(as_table(np.ones((model.dim, model.dim))))
    margins = (FrechetMargin(),) * model.dim
    settings: dict[str, Any] = {"margins": "frechet"}
    return Fit(FittedParts(model._law, settings, margins=margins, record=record, estimates=margins))
