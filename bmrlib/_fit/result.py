"""``Fit``: a posterior, with what only a posterior can tell."""

from functools import cached_property
from importlib import import_module
from importlib.metadata import distributions
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, Seed
from bmrlib._core.diagnostics import multivariate_ess
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.questions import answers
from bmrlib._fit.questions.answers import bands, tail_probabilities
from bmrlib._fit.questions.conditions import of_record
from bmrlib._fit.questions.converter import ScaleConverter
from bmrlib._fit.questions.questions import At, BaseFit
from bmrlib._fit.record.record import require_divisors
from bmrlib._fit.review import convergence
from bmrlib._fit.summary import Summary, describe

_TAILS = ["max-stable", "fading"]


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


class Fit(BaseFit):
    """The posterior of a regression manifold. Get one from :func:`fit` or :func:`load`.

    A fit never changes. Values ``x`` and ``y`` are on the data's scale. With one covariate ``x``
    is a number or a sequence. With p of them it is an array (n, p), or a DataFrame, Series or dict
    that has them by name. ``level`` is the probability of a central, pointwise credible interval.

    If the margins move, ``at`` says which conditions a question is about. It is a dict with any of
    ``"time"`` (a year or a date), the other columns in ``location`` and ``scale``, and
    ``"relative_to"`` (one value for each column, by name or in the order of the data that were
    given). What it leaves out is taken from the record's last block, up to that time, and the
    result then has a column that says so.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.5).sample(500, rng=0)
    >>> fit = bmr.fit(z, margins="frechet", progress=False, rng=0)
    >>> table = fit.quantiles(q=[0.5, 0.9], x=[1, 10])
    >>> list(table.columns), len(table)
    (['q', 'x', 'mean', 'lower', 'upper'], 4)
    >>> median = table["mean"][1]
    >>> print(fit.exceedance_probability(y=median, x=10)["mean"][0].round(1))
    0.5
    >>> fit.quantile_draws(q=[0.5, 0.9], x=[1, 5, 10]).shape
    (4, 750, 2, 3)
    >>> print(fit.extremal_coefficient()["mean"].round(1), fit.pickands(0.5)["mean"][0].round(1))
    1.4 0.7
    >>> print(fit.residuals()["mean"].std().round(), fit.diagnostics()["r_hat"].max() < 1.01)
    1.0 True
    """

    def __init__(self, fitted: FittedParts, diagnostics: pd.DataFrame | None = None) -> None:
        super().__init__(fitted)
        if diagnostics is not None:
            vars(self)["_diagnostics"] = diagnostics

    @property
    def weights(self) -> Array:
        """The draws of the Bernstein weights, as an array (chain, draw, m)."""
        return _read_only(self._fitted.by_chain(self._parameter("weights", "likelihood")))

    @property
    def indices(self) -> NDArray[np.int64]:
        """The Dirichlet parameters of each weight, as an array (m, d). See :class:`Bernstein`."""
        model: Any = self.model
        self._parameter("weights", "likelihood")  # This refuses laws that have no basis.
        return model.indices

    @property
    def stats(self) -> dict[str, Array]:
        """What the sampler recorded for each (chain, draw), such as ``"diverging"``."""
        return {name: _read_only(values) for name, values in self._fitted.stats.items()}

    def quantile_draws(self, q: ArrayLike, x: Any, *, given: str = "equal", at: At = None) -> Array:
        """The draws behind :meth:`quantiles`, as an array (chain, draw, len(q), len(x))."""
        grid = answers.quantile_grid(self._at(at)[0], self._levels(q), self._cases(x), given)
        return self._fitted.by_chain(grid.draws())

    def point_masses(self, level: float = 0.95) -> pd.DataFrame:
        """With one covariate, the angular measure's probabilities of w = 0 and w = 1."""
        return pd.DataFrame({"w": [0.0, 1.0], **bands(self._fitted.laws.point_masses(), level)})

    def covariate_weights(self, level: float = 0.95) -> pd.DataFrame:
        """With ``method="averaged"``, each covariate's weight in the index of them all.

        A weight near zero means that a covariate adds little to the others, not that it is
        unrelated to the response. The weights have signs, and their sizes add up to 1.

        Examples
        --------
        >>> gusts = bmr.datasets.load("dutch_gusts")[["schiphol", "maastricht", "de_bilt"]]
        >>> fit = bmr.fit(gusts, method="averaged", progress=False, rng=0)
        >>> fit.covariate_weights()["mean"].idxmax()
        'schiphol'
        """
        draws = self._parameter("covariate_weights", "averaged")
        return pd.DataFrame(bands(draws, level), pd.Index(self.covariates, name="covariate"))

    def tail_weights(self, level: float = 0.95) -> pd.DataFrame:
        """With ``method="averaged"``, the shares of ``max-stable`` and of ``fading`` dependence.

        Under a max-stable law, extremes come together as often however rare they are. Under the
        others they come together less and less.

        Examples
        --------
        >>> fit = bmr.fit(bmr.datasets.load("fox"), method="averaged", progress=False, rng=0)
        >>> fit.tail_weights().index.tolist()
        ['max-stable', 'fading']
        """
        draws = self._parameter("tail_weights", "averaged")
        return pd.DataFrame(bands(draws, level), pd.Index(_TAILS, name="tail"))

    def fill(self, level: float = 0.95, *, rng: Seed = 0) -> pd.DataFrame:
        """After ``incomplete="use"``, each missing value's ``median``, ``lower`` and ``upper``.

        The index is the row's label and the column. Each value is predicted from the rest of its
        row, by simulating it once under every draw. Medians vary less than real maxima do, so take
        return levels from this fit, and not from a record filled with them.

        Examples
        --------
        >>> gusts = bmr.datasets.load("dutch_gusts")[["de_bilt", "soesterberg"]]
        >>> fit = bmr.fit(gusts, method="averaged", incomplete="use", progress=False, rng=0)
        >>> fit.fill().shape
        (4, 3)
        """
        record = self._fitted.record
        if not record.uses_gaps:
            raise ValueError(
                "This fit holds complete rows only. To fill gaps, fit with method='averaged' and "
                "incomplete='use'."
            )
        gaps = record.data.isna().to_numpy()
        if record.divisors is not None:
            require_divisors(record.divisors, gaps)
        converter, levels = (
            ScaleConverter(self._fitted, of_record(record)),
            [0.5, *tail_probabilities(level)],
        )
        values = answers.missing_values(converter, levels, check.generator(rng))[:, gaps]
        rows, columns = np.nonzero(gaps)
        labels = record.data.index[rows], record.data.columns[columns].rename("column")
        index = pd.MultiIndex.from_arrays(labels)
        return pd.DataFrame(values.T, index, ["median", "lower", "upper"])

    def diagnostics(self, q: ArrayLike | None = None, x: Any = None) -> pd.DataFrame:
        """``r_hat``, ``ess_bulk`` and ``ess_tail`` of the conditional quantiles.

        By default ``q`` is 0.1, 0.45, 0.55 and 0.9, and ``x`` corresponds to 1, 10 and 20 on the
        unit Fréchet scale, or to those multiples of a threshold. Margins that the chains did not
        sample are held at their estimates, because their independent draws would hide poor mixing.
        """
        if q is None and x is None:
            return self._diagnostics.copy()
        q, x = None if q is None else self._levels(q), None if x is None else self._cases(x)
        if x is not None:
            for margin, values in zip(self._fitted.margins, x.T, strict=False):
                margin.require_valid("x", values)
        return convergence.diagnostics(self._fitted, q, x)

    def multivariate_ess(self) -> float:
        """The multivariate effective sample size of the weights, which the paper reports.

        It averages over directions, so it can be large when a quantile mixes badly. Judge
        convergence by :meth:`diagnostics`.
        """
        if not (parameters := self._fitted.laws.parameters()):
            raise ValueError("This fit has no weights. Fit with method='likelihood' or 'angular'.")
        draws = np.column_stack(list(parameters.values()))
        return multivariate_ess(self._fitted.by_chain(draws))

    def summary(self) -> str:
        """What was fitted, whether it converged and passed its checks. A notebook shows a table."""
        return self._summary

    def to_arviz(self, q: ArrayLike | None = None, x: Any = None, *, at: At = None) -> Any:
        """The draws as an ``xarray.DataTree`` for ArviZ, which needs the ``arviz`` extra.

        Its posterior has the method's weights, the ``extremal_coefficient`` of a max-stable fit
        and, given ``q`` and ``x``, ``quantiles``. The sampler's records are in ``sample_stats``.
        If the installed ``arviz`` is older than 1.0, the result is the ``InferenceData`` it needs.
        """
        try:
            from arviz_base import from_dict
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install 'arviz-stats[xarray]'") from None
        if (q is None) != (x is None):
            raise ValueError("Give both q and x, or neither.")
        flat = self._fitted.laws.parameters()
        if self._fitted.laws.max_stable:
            flat["extremal_coefficient"] = self._extremal_coefficients()
        draws = {name: self._fitted.by_chain(values).copy() for name, values in flat.items()}
        coords: dict[str, Any] = {"covariate": list(self.covariates), "tail": _TAILS}
        if q is not None:
            q, x = self._levels(q), self._cases(x)
            draws["quantiles"] = self.quantile_draws(q, x, at=at)
            coords |= {"q": q, "x": x[:, 0] if x.shape[1] == 1 else np.arange(len(x))}
        groups = {"posterior": draws}
        if self.stats:
            groups["sample_stats"] = {
                name: values.astype(bool if name == "diverging" else float)
                for name, values in self.stats.items()
            }
        dims = {"weights": ["basis"], "quantiles": ["q", "x"]}
        dims |= {"covariate_weights": ["covariate"], "tail_weights": ["tail"]}
        tree = from_dict(groups, coords=coords, dims=dims)
        arviz = next(iter(distributions(name="arviz")), None)
        old = arviz is not None and arviz.version.startswith("0.")
        return import_module("arviz").from_datatree(tree) if old else tree

    def __repr__(self) -> str:
        return str(self._summary)

    def _repr_html_(self) -> str:
        return self._summary._repr_html_()

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return convergence.diagnostics(self._fitted)

    @cached_property
    def _summary(self) -> Summary:
        return describe(self._fitted, self._diagnostics if self._fitted.sampled else None)

    def _parameter(self, name: str, method: str) -> Array:
        if (draws := self._fitted.laws.parameters().get(name)) is None:
            raise ValueError(f"This fit has no {name}. Fit with method={method!r}.")
        return draws


def as_fit(argument: str, fit: Any) -> Fit:
    """Any fit as a posterior, so that all are asked alike. A parametric fit has one draw."""
    if not isinstance(fit, BaseFit):
        model = "" if argument == "fit" else "a model, such as bmr.Logistic(alpha=0.5), or "
        raise ValueError(
            f"{argument} must be {model}the result of bmr.fit or bmr.fit_parametric, but is a "
            f"{type(fit).__name__}."
        )
    return Fit(fit._fitted)
