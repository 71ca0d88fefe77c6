"""What a figure sees of its source: a model, or a fit in one set of conditions."""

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

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array
from bmrlib._core.errors import CutOffWarning, withheld
from bmrlib._core.laws import Laws, evenly_spaced
from bmrlib._core.model import Model
from bmrlib._fit.questions import conditions
from bmrlib._fit.questions.answers import EVENTS, GIVEN, event_chance, on_simplex
from bmrlib._fit.questions.converter import ScaleConverter
from bmrlib._fit.questions.periods import levels_of
from bmrlib._fit.questions.questions import At, BaseFit
from bmrlib._fit.record.axis import Year, blocks_in
from bmrlib._fit.record.columns import Label, as_label, cases, default_names, named
from bmrlib._fit.result import Fit, as_fit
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


def view_of(source: Source, at: At = None, argument: str = "source", **period: Any) -> "View":
    """The view of a model or a fit, which messages call ``argument``."""
    if not isinstance(source, Model):
        return FitView(source, at, argument, **period)
    if at is not None:
        raise ValueError("at is for margins that move, and a model's do not. Leave it out.")
    return View(source._law, default_names(source.dim), argument)


class View:
    """A law on the unit Fréchet scale, with no data and no bands. That is all that a model has."""

    frechet, moving, threshold = True, False, 0.0

    def __init__(self, laws: Laws, labels: list[Label], argument: str) -> None:
        self.laws, self.labels, self._argument = laws, labels, argument
        self.names = [str(label) for label in labels]

    @property
    def few_laws(self) -> Laws:
        """Enough of the laws for a curve that has no band."""
        return self.laws.take(evenly_spaced(len(self.laws), _FEW_DRAWS))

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
    def data(self) -> Array:
        """The rows (n, d), with NaN in gaps."""
        return np.empty((0, len(self.names)))

    def angles(self) -> Array:
        """The angles (m, d) of the rows that a fit used."""
        return self.data

    def points(self, column: int = 0, x: Array | None = None) -> Array:
        """The pairs (m, 2) of a covariate and the response, within the range of ``x`` if given."""
        rows = self.data[:, [column, -1]]
        rows = rows[~np.isnan(rows).any(axis=1)]
        return rows if x is None else rows[(rows[:, 0] >= x[0]) & (rows[:, 0] <= x[-1])]

    def landmarks(self) -> pd.DataFrame:
        """A low, a high and a very high value of each column."""
        if self.frechet and not self.threshold:
            values = pd.Index([1, 10, FRECHET_TOP], name="every covariate")
            return pd.DataFrame(dict.fromkeys(self.labels, values), values)
        levels = self.threshold + (1 - self.threshold) * np.array([0.25, 0.75, 0.95])
        levels = pd.Index(levels, name="quantile of each covariate")
        return pd.DataFrame(np.nanquantile(self.data, levels, 0), levels, self.labels)

    def covariate(self, name: Hashable) -> int:
        """The number of a covariate."""
        if (label := named("column", as_label(name), self.labels)[0]) == self.labels[-1]:
            raise ValueError(f"{name!r} is the response. Name a covariate.")
        return self.labels.index(label)

    def axis(self, name: str, column: int, values: ArrayLike | None, size: int) -> Array:
        """``values`` of a covariate, or by default ``size`` that the source can answer for."""
        if values is not None:
            return grid(name, cases(name, values, [self.labels[column]]).iloc[:, 0])
        return self._default_axis(column, size)

    def _default_axis(self, column: int, size: int) -> Array:
        # Regression lines bend most near zero, so the points crowd there.
        return FRECHET_TOP * np.linspace(0.02, 1, size) ** 1.5

    def from_frechet(self, column: int, z: Array) -> Array:
        """The values of a column that are as rare as the unit Fréchet values ``z`` (n,)."""
        return z

    def blocks_in(self, unit: str | float, column: int = -1) -> float:
        return blocks_in(unit, lambda: Year(np.nan, np.empty(0), "a model has no rows"))

    def ask(
        self, question: str, values: Array, x: Array, level: float | None, given: str = "equal"
    ) -> Curves:
        """The ``"quantiles"`` or ``"exceedance_probability"`` for ``values`` (k,) at n cases."""
        z, given = (
            check.positive("x", x).reshape(1, len(x), -1),
            check.choice("given", given, GIVEN),
        )
        if question != "quantiles":
            y = check.positive("y", values)[None]
            return Curves(event_chance(self.laws, y, z, given)[0], None)
        solve = self.laws.quantile_above if given == "above" else self.laws.conditional_quantile
        return Curves(solve(values[None], z)[0], None)

    def periods(self, x: Array, y: Array, event: str, unit: str | float) -> Array:
        """The joint return period (k, n) of each of ``y`` (k,) with each of ``x`` (n,)."""
        event = check.choice("event", event, EVENTS)
        chance = event_chance(self.laws, y[None], x[None, :, None], event)[0]
        return 1 / (self.blocks_in(unit) * chance).clip(1e-300)

    def dependence(self, question: str, t: Array, level: float | None) -> Curves:
        """The ``"angular_density"`` or the ``"pickands"`` function, with one covariate."""
        return Curves(on_simplex(self.laws, question, np.c_[t, 1 - t]), None)

    def note(self) -> str:
        """The conditions that are shown, in words. Empty if the margins do not move."""
        return ""

    def title(self, ax: Axes, *, data: bool = False, **style: Any) -> None:
        """Say above the axes which conditions they show, and whether ``data`` were moved there."""
        if note := self.note():
            text = fill(f"At {note}{', with the data moved there' if data else ''}", 56)
            ax.set_title(f"{ax.get_title()}\n{escaped(text)}".strip(), fontsize=10, **style)


class FitView(View):
    """A fit adds data, margins and bands. A ``unit`` of years shows a whole year of a column."""

    def __init__(
        self,
        fit: BaseFit,
        at: At = None,
        argument: str = "fit",
        unit: str | float = "blocks",
        column: Hashable | None = None,
    ) -> None:
        self.fit, self.at = as_fit(argument, fit), at
        self._fitted, record = fit._fitted, fit._fitted.record
        super().__init__(self._fitted.laws, record.names, argument)
        self.frechet = self._fitted.margins[0].known and record.divisors is None
        self.moving, self.threshold = record.moves, record.covariate_threshold or 0.0
        self._phases = conditions.phases_in(unit, record, fit._column(column))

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
        each = np.broadcast_to(z, (len(self.converter.fitted.laws), z.shape[-1]))
        return np.median(levels_of(self.converter, column, each), axis=0)

    @cached_property
    def data(self) -> Array:
        """If the margins move, each value moves to one that is as rare in the conditions shown."""
        rows = self.fit.data.to_numpy()
        if not self.moving:
            return rows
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

    def angles(self) -> Array:
        z = self.fit.frechet[self.fit.exceedances].dropna().to_numpy()
        return z / z.sum(axis=1, keepdims=True)

    def start(self, column: int) -> float:
        """The value from which a covariate is above its threshold in all the conditions shown."""
        start = self.converter.thresholds()[:, column].max()
        if start >= self._fitted.record.bounds_of(column)[1]:
            raise ValueError(
                f"In the conditions shown, the threshold of {self.names[column]!r} is at the upper "
                "of its bounds, so there is nothing above it to draw. Lower threshold, or choose "
                "one quieter block with at."
            )
        return float(start)

    def _default_axis(self, column: int, size: int) -> Array:
        if self.threshold:
            high = np.nanquantile(self.data[:, column], 1 - 0.005 * (1 - self.threshold))
            return inside(np.linspace(self.start(column), high, size))
        if self.frechet:
            return super()._default_axis(column, size)
        low, high = np.nanquantile(self.data[:, column], [0.005, 0.995])
        return inside(np.linspace(low, high, size))

    def blocks_in(self, unit: str | float, column: int = -1) -> float:
        return self._fitted.record.blocks_in(unit, column)

    def ask(
        self, question: str, values: Array, x: Array, level: float | None, given: str = "equal"
    ) -> Curves:
        rows, known = x.reshape(len(x), -1), self.data[:, :-1]
        # Over the data, a figure shows for itself where empirical margins flatten a line.
        over = ((rows >= np.nanmin(known, 0)) & (rows <= np.nanmax(known, 0))).all()
        with withheld(CutOffWarning) if over else nullcontext():
            table = getattr(self.fit, question)(
                values, rows, band_level(level), given=given, at=self.at
            )
        return curves(table, len(values), level)

    def periods(self, x: Array, y: Array, event: str, unit: str | float) -> Array:
        table = self.brief.return_period(x, y, event, unit=unit, at=self.at)
        return table["mean"].to_numpy().reshape(len(y), len(x))

    def dependence(self, question: str, t: Array, level: float | None) -> Curves:
        return curves(getattr(self.fit, question)(t, band_level(level)), 1, level)

    def note(self) -> str:
        assumed = conditions.asked(self._fitted.record, self.at, self._phases)[1]
        shown = ({} if self.at is None else dict(self.at)) | assumed
        if conditions.RELATIVE_TO in assumed:
            shown["block of the scales"] = shown.pop(conditions.RELATIVE_TO)
        elif shown.pop(conditions.RELATIVE_TO, None) is not None:
            divisors = self.converter.conditions.divisors[0]
            shown |= {f"scale of {name}": v for name, v in zip(self.names, divisors, strict=True)}
        return stated(shown)


def curves(table: pd.DataFrame, count: int, level: float | None) -> Curves:
    """A table of a fit's as ``count`` curves. A single law has no band."""
    values = table[["mean", "lower", "upper"]].to_numpy().T.reshape(3, count, -1)
    banded = level is not None and (values[1] < values[2]).any()
    return Curves(values[0], values[1:] if banded else None)


def inside(values: Array) -> Array:
    """``values`` with their ends drawn in, so that rounding cannot take them off a rank margin."""
    slack = 1e-9 * np.ptp(values)
    return values.clip(values.min() + slack, values.max() - slack)


def band_level(level: float | None) -> float:
    """The level to ask a fit for. None stands for a band that will not be drawn."""
    return 0.95 if level is None else level
