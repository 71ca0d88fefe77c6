"""A new margin, family or estimator is a class and a line that registers it, as the book says."""

import re
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bmrlib as bmr
from bmrlib._beyond.parametric import FAMILIES
from bmrlib._core.estimator import Estimate, Estimator
from bmrlib._core.laws import Laws
from bmrlib._fit.catalogue import ESTIMATORS, LAWS, MARGINS, Kind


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


class BootstrapEstimator(Estimator):
    name = "bootstrap"

    def estimate(self, plan, rng, advance):
        resamples = rng.choice(plan.frechet, (10, len(plan.frechet)))
        return Estimate(LogisticLaws(np.array([1 - stats.kendalltau(*z.T)[0] for z in resamples])))


@pytest.fixture(scope="module", autouse=True)
def recipes():
    """The names that the page's recipes define, with all that they register."""
    page = (Path(__file__).parents[2] / "chapters" / "contributing.md").read_text("utf-8")
    names = {"__name__": __name__}
    with (
        patch.dict(MARGINS),
        patch.dict(FAMILIES),
        patch.dict(LAWS, logistic=Kind(LogisticLaws, ("alphas",))),
        patch.dict(ESTIMATORS, bootstrap=BootstrapEstimator),
    ):
        for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(block, names)
        yield names


def test_the_recipes_find_the_laws_that_they_were_given(recipes):
    assert recipes["fit"].model.alpha == pytest.approx(0.6, abs=0.06)
    assert recipes["smoothed"].extremal_coefficient()["mean"] == pytest.approx(2**0.6, abs=0.08)
    diluted = recipes["diluted"]
    assert (abs(diluted.parameters - [0.3, 0.7]) < 3 * diluted.standard_errors).all()
    assert diluted.standard_errors.max() < 0.1


def test_the_recipes_estimator_takes_its_option_and_is_saved(recipes, tmp_path):
    fit = recipes["smoothed"]
    assert fit.model.order == 30
    fit.save(tmp_path / "toy.bmr")
    opened = bmr.load(tmp_path / "toy.bmr")
    assert opened.quantiles(0.5, 1).equals(fit.quantiles(0.5, 1))
    assert opened.summary() == fit.summary()


TRUTH = bmr.Logistic(0.4)
DATA = pd.DataFrame(5 + 2 * np.log(TRUTH.sample(1000, rng=0)), columns=["a", "b"])


@pytest.mark.parametrize(
    ("method", "margins"),
    [("bootstrap", "gumbel"), ("bootstrap", "gev"), ("likelihood", "gumbel")],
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
    bmr.fit(DATA, method="bootstrap", margins="gumbel", rng=0).save(tmp_path / "toy.bmr")
    monkeypatch.delitem(MARGINS, "gumbel")
    with pytest.raises(ValueError, match="holds a gumbel margin, which this bmrlib does not know"):
        bmr.load(tmp_path / "toy.bmr")
