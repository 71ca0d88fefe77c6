"""The questions that every fit answers, each written once against its margins and laws."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, Seed
from bmrlib._core.errors import NoBandWarning, warn
from bmrlib._core.model import Model, simplex_points
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.questions import answers, conditions
from bmrlib._fit.questions.answers import bands, grid_table, tail_probabilities
from bmrlib._fit.questions.converter import ScaleConverter
from bmrlib._fit.questions.periods import level_grid, mean_grid
from bmrlib._fit.questions.residuals import (
    Refit,
    residual_rows,
    residuals,
    reweighting,
    simulated_residuals,
)
from bmrlib._fit.record.columns import Label, as_label, cases, named
from bmrlib._fit.storage import archive as storage
from bmrlib._series.foreign import as_pandas
from bmrlib._series.suspects import warn_of_negatives

At: TypeAlias = Mapping[Any, Any] | None


class BaseFit:
    """What :class:`Fit` and :class:`ParametricFit` share."""

    _fitted: FittedParts

    def __init__(self, fitted: FittedParts) -> None:
        object.__setattr__(self, "_fitted", fitted)

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError("A fit cannot be changed. Fit again with other options.")

    __delattr__ = __setattr__

    @property
    def response(self) -> Label:
        """The name of the response."""
        return self._fitted.record.names[-1]

    @property
    def covariates(self) -> tuple[Label, ...]:
        """The names of the covariates."""
        return tuple(self._fitted.record.names[:-1])

    @property
    def settings(self) -> dict[str, Any]:
        """The options in force, defaults included."""
        return dict(self._fitted.settings)

    @property
    def data(self) -> pd.DataFrame:
        """The rows that were fitted, with the covariates first and the response last."""
        return self._fitted.record.data.copy()

    @property
    def frechet(self) -> pd.DataFrame:
        """``data`` on the unit Fréchet scale."""
        data = self._fitted.record.data
        return pd.DataFrame(self._fitted.frechet, data.index, data.columns, copy=True)

    @property
    def exceedances(self) -> pd.Series:
        """Whether each row was used to learn the dependence. A threshold leaves some out."""
        return pd.Series(self._fitted.used[0], self._fitted.record.data.index)

    @property
    def radius_threshold(self) -> float:
        """With ``"angular"``, the sum of unit Fréchet values that the rows in use exceed."""
        return self._fitted.used[1]

    @property
    def model(self) -> Model:
        """The fitted law on the unit Fréchet scale. A posterior gives that of its mean weights.

        Draws that share no basis give the one whose Pickands function is nearest to their mean.
        """
        return self._fitted.laws.model()

    def quantiles(
        self, q: ArrayLike, x: Any, level: float = 0.95, *, given: str = "equal", at: At = None
    ) -> pd.DataFrame:
        """The q-quantile of the response given the covariates, for every ``q`` and ``x``.

        The columns are ``q``, each covariate, and the posterior ``mean``, ``lower`` and ``upper``.
        A covariate with one of those names gets ``(covariate)`` after it. With empirical margins an
        ``ExtrapolationWarning`` says if ``x`` or the answer is cut off at the range of the data.

        With ``given="above"`` every covariate exceeds its ``x``. In finance that is CoVaR.

        With smooth or Pareto margins, here and in every question that is given ``x``, each draw is
        weighted by how likely it makes that ``x``. An ``ExtrapolationWarning`` says if few draws
        are left, or if the fit is to exceedances and no covariate reaches its threshold.

        Examples
        --------
        >>> fit = bmr.fit_parametric(bmr.Logistic(alpha=0.5).sample(500, rng=0), margins="frechet")
        >>> [round(fit.quantiles(0.5, 10, given=g)["estimate"][0]) for g in ("equal", "above")]
        [7, 15]
        """
        tail_probabilities(level)
        (converter, assumed), q, x = self._at(at), self._levels(q), self._cases(x)
        results = answers.quantile_grid(converter, q, x, given).summary(
            partial(self._bands, level=level)
        )
        self._warn_of_negatives(next(iter(results.values())))
        return grid_table("q", q, self.covariates, x, assumed | results)

    def exceedance_probability(
        self, y: ArrayLike, x: Any, level: float = 0.95, *, given: str = "equal", at: At = None
    ) -> pd.DataFrame:
        """Pr(Y > y | X = x) for every ``y`` and ``x``, laid out as in :meth:`quantiles`.

        With ``given="above"`` it is Pr(Y > y | X > x), where every covariate exceeds its value.
        """
        given = check.choice("given", given, answers.GIVEN)
        x, (converter, assumed), y = self._cases(x), self._at(at), self._values(y, level)
        grid = answers.probability_grid(converter, y, x, given)
        results = grid.summary(partial(self._bands, level=level))
        return grid_table("y", y, self.covariates, x, assumed | results)

    def predict(self, new: Any, q: ArrayLike = 0.5, *, relative_to: Any = None) -> pd.DataFrame:
        """Forecast the response in new blocks, from their covariates.

        The result has the index of ``new`` and a column for each level in ``q``. These are
        quantiles of the posterior predictive law, so unlike the means in :meth:`quantiles` they
        are wider where the fit is unsure. Inside the record, 400 draws stand for the posterior.

        If the margins move, each row's time is its label, other drivers are columns of ``new``,
        and ``relative_to`` is needed as in :func:`fit`, with the same order of columns if it is an
        array. After ``incomplete="use"`` a covariate may be NaN.

        Examples
        --------
        >>> fit = bmr.fit_parametric(bmr.Logistic(alpha=0.5).sample(500, rng=0), margins="frechet")
        >>> fit.predict(pd.DataFrame({"x": [1, 10]}, index=[2031, 2032]), q=[0.5, 0.9]).round()
              0.5   0.9
        2031  1.0   3.0
        2032  7.0  22.0
        """
        record, q, new = self._fitted.record, self._levels(q), as_pandas("new", new)
        table = cases("new", new, self.covariates, gaps=True)
        if not record.uses_gaps and table.isna().any(axis=None):
            row, column = np.argwhere(table.isna().to_numpy())[0]
            raise ValueError(
                f"new has a missing value (NaN) of {table.columns[column]!r} in row "
                f"{table.index[row]}. Remove the row, or fit with method='averaged' and "
                "incomplete='use'."
            )
        rows = conditions.of_new_rows(record, new, table, relative_to)
        values = answers.predictive_quantiles(
            ScaleConverter(self._fitted, rows), q, table.to_numpy()
        )
        self._warn_of_negatives(values)
        return pd.DataFrame(values, table.index, q)

    def return_levels(
        self,
        periods: ArrayLike,
        column: Hashable | None = None,
        level: float = 0.95,
        *,
        unit: str | float = "blocks",
        at: At = None,
    ) -> pd.DataFrame:
        """The level that a column, by default the response, exceeds once in each ``period``.

        Parameters
        ----------
        periods : float or sequence of them
            With annual maxima, the 100-year level has a chance of 1 in 100 each year. Empirical
            margins refuse a period longer than the record.
        column : column name, optional
        level : float
            The probability of the band.
        unit : {"blocks", "years"} or float
            That of the periods. For ``"years"`` the blocks in a year are counted from the rows'
            times, as the summary shows. Where those leave it in doubt, give the number itself:
            ``unit=21.6`` means years of 21.6 blocks. The band takes that number as known.
        at : dict, optional
            The conditions, if the margins move. With a season, a period in blocks counts blocks
            like this one. A period in years sums the chances over all the blocks of a year, with
            any trend or other driver held as ``at`` has it.

        Examples
        --------
        >>> z = bmr.Logistic(alpha=0.5).sample(100, rng=0)
        >>> fit = bmr.fit(z**0.1, margins="gev", progress=False, rng=0)
        >>> list(fit.return_levels([10, 100], column="x").columns)
        ['period', 'mean', 'lower', 'upper']
        """
        periods = check.vector("periods", check.finite("periods", periods))
        j = self._column(column)
        blocks, (converter, assumed) = self._fitted.record.blocks_in(unit, j), self._at(at, unit, j)
        grid, count = level_grid(converter, j, periods, blocks), len(self._fitted.margins[j])
        results = grid.summary(partial(self._bands, level=level))
        if count == 1 and "lower" in results and not self._fitted.margins[j].known:
            warn(
                "A return level depends on its margin alone, which this fit takes as known, so "
                "the band has no width. Fit with margin_uncertainty=True.",
                NoBandWarning,
            )
        return pd.DataFrame({"period": periods} | assumed | results)

    def return_period(
        self,
        x: Any,
        y: ArrayLike,
        event: str = "both",
        level: float = 0.95,
        *,
        unit: str | float = "blocks",
        at: At = None,
    ) -> pd.DataFrame:
        """The mean number of blocks between those in which high values occur together.

        ``event="both"`` means that the response exceeds ``y`` and every covariate its ``x``, and
        ``"either"`` that at least one does. The maxima of one block need not be simultaneous: they
        may come from different storms. The layout is that of :meth:`exceedance_probability`.
        With ``x=None`` it is the period of the response alone. ``unit`` and ``at`` are as in
        :meth:`return_levels`. A level that cannot be reached has an infinite period.

        ``mean`` is one over the posterior mean of the probability, which is the period that a long
        run of :meth:`simulate` shows. The mean of the periods themselves may be infinite.

        Examples
        --------
        >>> fit = bmr.fit_parametric(bmr.Logistic(alpha=0.5).sample(500, rng=0), margins="frechet")
        >>> [round(fit.return_period(10, 10, e)["estimate"][0]) for e in ("both", "either")]
        [17, 8]
        """
        event = check.choice("event", event, answers.EVENTS)
        x, blocks = None if x is None else self._cases(x), self._fitted.record.blocks_in(unit)
        (converter, assumed), y = self._at(at, unit), self._values(y, level)
        if x is None:
            grid, x = mean_grid(converter, partial(answers.marginal_grid, y=y)), np.empty((1, 0))
        else:
            grid = mean_grid(converter, partial(answers.probability_grid, y=y, x=x, event=event))
        chances = grid.summary(partial(self._bands, level=level))
        opposite = {"lower": "upper", "upper": "lower"}
        with np.errstate(divide="ignore", over="ignore"):
            results = {name: 1 / blocks / chances[opposite.get(name, name)] for name in chances}
        return grid_table("y", y, self.covariates[: x.shape[1]], x, assumed | results)

    def simulate(
        self, n: int, x: Any = None, *, given: str = "equal", at: At = None, rng: Seed = None
    ) -> pd.DataFrame:
        """``n`` new blocks on the data's scale, each from a posterior draw taken at random.

        Given ``x``, only the response is drawn, ``n`` times for each case, and the covariates'
        columns repeat ``x``. ``given`` is as in :meth:`quantiles`.

        Examples
        --------
        >>> fit = bmr.fit_parametric(bmr.Logistic(alpha=0.5).sample(500, rng=0), margins="frechet")
        >>> fit.simulate(1000, rng=0).shape, fit.simulate(3, x=10, rng=0)["x"].tolist()
        ((1000, 2), [10.0, 10.0, 10.0])
        """
        (converter, assumed), n = self._at(at), check.integer("n", n, 1)
        x = None if x is None else self._cases(x)
        rows = answers.simulate(converter, n, x, given, check.generator(rng))
        table = pd.DataFrame(rows, columns=self._fitted.record.data.columns)
        for name, value in assumed.items():
            table[f"{name} (assumed)" if name in table else name] = value
        return table

    def angular_density(self, w: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """The angular density with its band, at points as in :meth:`Model.angular_density`."""
        return self._on_simplex("angular_density", "w", w, level)

    def pickands(self, t: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """The Pickands function with its band, at points as in :meth:`Model.pickands`."""
        return self._on_simplex("pickands", "t", t, level)

    def extremal_coefficient(self, level: float = 0.95) -> pd.Series:
        """The ``mean``, ``lower`` and ``upper`` of V(1, …, 1), which is between 1 and d."""
        return pd.DataFrame(self._bands(self._extremal_coefficients(), level)).iloc[0].rename(None)

    def margin_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The parameters of each column's margin: for a GEV law ``mu``, ``sigma`` and ``xi``.

        ξ > 0 is a heavy tail, which is the opposite of SciPy's sign. ``estimate`` is the centre of
        the posterior. ``lower`` and ``upper`` are there if the fit has ``margin_uncertainty``.

        A Pareto tail starts at ``threshold``, which a block exceeds with the chance ``rate``. The
        excess has the scale ``sigma`` and the shape ``xi``.

        If the margins move, these hold at the record's mean conditions, and the slopes follow.
        ``mu: time`` is the rise in the location in a year, or in one step of a numbered index.
        ``log sigma: time`` is the relative growth of the scale.
        """
        fitted = self._fitted
        centres, draws = (_parameters(fit) for fit in (fitted.as_sampled(), fitted))
        if not draws:
            raise ValueError("This fit's margins have no parameters. Fit with margins='gev'.")
        index = pd.MultiIndex.from_tuples(draws, names=["column", "parameter"])
        table = pd.DataFrame({"estimate": [np.median(c) for c in centres.values()]}, index)
        if len(fitted.margins[0]) > 1:
            interval = bands(np.column_stack(list(draws.values())), level)
            table["lower"], table["upper"] = interval["lower"], interval["upper"]
        return table

    def residuals(self, level: float = 0.95, *, all_rows: bool = False) -> pd.DataFrame:
        """The quantile residual Φ⁻¹{G(y | x)} of each row in use, or of all, with its interval.

        Under a true model the residuals of all rows are standard normal. Those of the exceedances
        alone are not, so compare them with :meth:`residual_envelope`. A row whose response is
        missing has none.
        """
        rows = residual_rows(self._fitted, all_rows)
        results = residuals(self._fitted, rows).summary(partial(self._bands, level=level))
        return pd.DataFrame(results, self._fitted.record.data.index[rows])

    def residual_draws(self, *, all_rows: bool = False) -> Array:
        """The residuals under up to 200 evenly spaced draws, as an array (draw, row)."""
        grid = residuals(self._fitted, residual_rows(self._fitted, all_rows))
        count, _, n = grid.shape
        check.fits_in_memory(count * n, f"The draws of {n:,} residuals", "Use residuals().")
        return grid.draws()[:, 0]

    def residual_envelope(
        self, level: float = 0.95, *, replicates: int = 200, rng: Seed = None
    ) -> pd.DataFrame:
        """Where each sorted residual would lie if the fitted law were true.

        Samples of the data's size are simulated from it. Each has its margins estimated, its rows
        selected and its dependence fitted, as the data had, because fitting draws residuals
        towards the diagonal. A posterior is refitted by reweighting its draws. The columns are the
        ``normal`` quantile, ``mean``, ``lower`` and ``upper``.
        """
        count = check.integer("replicates", replicates, 2)
        draws = simulated_residuals(self._fitted, self._refit(), count, check.generator(rng))
        normal = ndtri((np.arange(draws.shape[1]) + 0.5) / draws.shape[1])
        return pd.DataFrame({"normal": normal, **bands(draws, level)})

    def save(self, path: storage.PathLike) -> None:
        """Write the whole fit, its data included, to one file that :func:`load` reads.

        This, and not pickle, is the way to keep a fit: every later version opens the file, whereas
        a pickle names private classes that may move.

        An existing file is replaced in one step and keeps its permissions, so a failed write loses
        nothing.
        """
        storage.write(self._fitted, path)

    def _bands(self, draws: Array, level: float) -> dict[str, Array]:
        return bands(draws, level)

    def _warn_of_negatives(self, quantiles: Array) -> None:
        if self._fitted.record.bounds is None:
            warn_of_negatives(self._fitted.record.data.iloc[:, -1], quantiles)

    def _refit(self) -> Refit:
        return reweighting(self._fitted)

    def _at(
        self, at: At, unit: str | float = "blocks", column: int = -1
    ) -> tuple[ScaleConverter, dict[Any, Any]]:
        record = self._fitted.record
        stated, assumed = conditions.asked(record, at, conditions.phases_in(unit, record, column))
        return ScaleConverter(self._fitted, stated), assumed

    def _levels(self, q: ArrayLike) -> Array:
        return check.vector("q", check.probabilities("q", q))

    def _cases(self, x: Any) -> Array:
        return cases("x", x, self.covariates).to_numpy()

    def _column(self, column: Hashable | None) -> int:
        names = self._fitted.record.names
        return -1 if column is None else names.index(named("column", as_label(column), names)[0])

    def _values(self, y: ArrayLike, level: float) -> Array:
        """``y`` as a vector. ``level`` is checked too, so that a bad one costs no work."""
        tail_probabilities(level)
        return check.vector("y", check.finite("y", y))

    def _require_max_stable(self, question: str) -> None:
        if not self._fitted.laws.max_stable:
            raise ValueError(
                f"{question} describes a max-stable law, and this fit also weighs laws that are "
                "not. See its tail_weights(), or fit with method='likelihood' or 'angular'."
            )

    def _extremal_coefficients(self) -> Array:
        self._require_max_stable("extremal_coefficient")
        return self._fitted.laws.exponent(np.ones((1, 1, len(self._fitted.margins))))[:, 0]

    def _on_simplex(self, question: str, name: str, at: ArrayLike, level: float) -> pd.DataFrame:
        self._require_max_stable(question)
        laws, dim = self._fitted.laws, len(self._fitted.margins)
        points = simplex_points(name, at, dim).reshape(-1, dim)
        columns = {f"{name}{i + 1}": column for i, column in enumerate(points.T)}
        if dim == 2:
            columns = {name: points[:, 0]}
        parts = (
            (slice(None), part, answers.on_simplex(laws, question, points[part])[:, None])
            for part in answers.slices(len(points), len(laws))
        )
        grid = answers.GridDraws((len(laws), 1, len(points)), parts)
        return pd.DataFrame(columns | grid.summary(partial(self._bands, level=level)))


def _parameters(fitted: FittedParts) -> dict[tuple[Label, str], Array]:
    """The draws of each margin's parameters, with slopes in the user's units."""
    found: dict[tuple[Label, str], Array] = {}
    for name, margin in zip(fitted.record.names, fitted.margins, strict=True):
        found |= {(name, key): draws for key, draws in margin.named_parameters().items()}
        parts = zip(("mu", "log sigma"), margin.slopes(), fitted.record.fitted_terms, strict=True)
        for part, slopes, terms in parts:
            for (term, spread), draws in zip(terms.std(ddof=0).items(), slopes.T, strict=True):
                found[name, f"{part}: {term}"] = draws / spread
    return found
