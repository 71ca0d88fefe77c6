"""A new margin and a new estimator need a class each, and a line that registers it."""

from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmrlib as bmr
from bmrlib._core.estimator import Estimate, Estimator
from bmrlib._core.laws import Laws
from bmrlib._core.margin import Margin
from bmrlib._fit.catalogue import ESTIMATORS, LAWS, MARGINS, Kind


@dataclass(frozen=True)
class GumbelMargin(Margin):
    location: float
    scale: float

    @classmethod
    def estimate(cls, columns):
        return tuple(cls(*stats.gumbel_r.fit(column)) for column in columns.values.T)

    def to_frechet(self, values):
        return np.exp((values - self.location) / self.scale)[None]

    def from_frechet(self, z):
        return self.location + self.scale * np.log(z)


@dataclass(frozen=True)
class LogisticLaws(Laws):
    alphas: np.ndarray

    def __len__(self):
        return len(self.alphas)

    def take(self, draws):
        return replace(self, alphas=self.alphas[draws])

    def exponent(self, z):
        alpha = self.alphas[:, None]
        return (z ** (-1 / alpha[..., None])).sum(axis=-1) ** alpha

    def conditional_cdf(self, y, x):
        x, y = np.broadcast_arrays(x[..., 0], y)
        v = self.exponent(np.dstack([x, y]))
        return np.exp(1 / x - v) * (x * v) ** (1 - 1 / self.alphas[:, None])

    def conditional_quantile(self, q, x):
        each = zip(self.alphas, cycle(q), cycle(x))
        return np.array([bmr.logistic_quantile(q[:, None], x.T, alpha=a) for a, q, x in each])

    def sample(self, n, rng):
        return np.array([bmr.Logistic(alpha).sample(n, rng) for alpha in self.alphas])


class KendallEstimator(Estimator):
    name = "kendall"

    def estimate(self, plan, rng, advance):
        resamples = rng.choice(plan.frechet, (10, len(plan.frechet)))
        return Estimate(LogisticLaws(np.array([1 - stats.kendalltau(*z.T)[0] for z in resamples])))


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(MARGINS, "gumbel", Kind(GumbelMargin, ("location", "scale")))
    monkeypatch.setitem(LAWS, "logistic", Kind(LogisticLaws, ("alphas",)))
    monkeypatch.setitem(ESTIMATORS, "kendall", KendallEstimator)


TRUTH = bmr.Logistic(0.4)
DATA = pd.DataFrame(5 + 2 * np.log(TRUTH.sample(1000, rng=0)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("method", "margins"), [("kendall", "gumbel"), ("kendall", "gev"), ("likelihood", "gumbel")]
)
def test_toys_are_fitted_questioned_plotted_and_saved(tmp_path, method, margins):
    fit = bmr.fit(DATA, method=method, margins=margins, rng=0)
    median = 5 + 2 * np.log(TRUTH.conditional_quantile(0.5, np.exp(2)))
    assert fit.quantiles(0.5, 9)["mean"][0] == pytest.approx(median, abs=0.3)
    assert fit.predict([9]).iloc[0, 0] == pytest.approx(median, abs=0.3)
    assert fit.exceedance_probability(median, 9, given="above")["mean"][0] > 0.6
    assert fit.return_period(9, 9)["mean"][0] == pytest.approx(11.3, rel=0.2)
    assert fit.simulate(4000, rng=0).mean().tolist() == pytest.approx(DATA.mean(), abs=0.3)
    assert fit.residuals()["mean"].std() == pytest.approx(1, abs=0.1)
    assert fit.extremal_coefficient()["mean"] == pytest.approx(2**0.4, abs=0.05)
    assert method in fit.summary()
    for plot in (bmr.plots.regression_lines, bmr.plots.pickands_check, bmr.plots.residual_qq):
        assert plot(fit).lines
    fit.save(tmp_path / "toy.bmr")
    assert bmr.load(tmp_path / "toy.bmr").quantiles(0.5, 9).equals(fit.quantiles(0.5, 9))


def test_a_file_with_a_kind_that_is_not_registered_says_so(tmp_path, monkeypatch):
    bmr.fit(DATA, method="kendall", margins="gumbel", rng=0).save(tmp_path / "toy.bmr")
    monkeypatch.delitem(MARGINS, "gumbel")
    with pytest.raises(ValueError, match="holds a gumbel margin, which this bmrlib does not know"):
        bmr.load(tmp_path / "toy.bmr")
