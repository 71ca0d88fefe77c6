"""A new parametric family is a model, a search box, and one line that registers them."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.differentiate import hessian
from scipy.special import log_expit

import bmrlib as bmr
from bmrlib._beyond.parametric import FAMILIES, ParametricLaw
from bmrlib._paper.bivariate import BivariateLaw
from bmrlib._paper.families import Family


@dataclass(frozen=True)
class AsymmetricLogistic(bmr.Model):
    """V = (1 − a) / x + (1 − b) / y + {(a / x)^(1/α) + (b / y)^(1/α)}^α."""

    alpha: float
    a: float
    b: float

    @property
    def _law(self):
        return BivariateLaw(self._log_tails, self._log_density)

    def _log_tails(self, t):
        p, q = np.exp(bmr.Logistic(self.alpha)._log_tails(t + np.log(self.b / self.a)))
        return np.log1p(self.a * (p - 1)), np.log1p(self.b * (q - 1))

    def _log_density(self, log_w, log_v):
        u = (log_w - log_v + np.log(self.b / self.a)) / self.alpha
        slope = self.a * (1 - self.alpha) / self.alpha  # of −P in t, with the next line
        log_slope = np.log(slope) + log_expit(u) + (1 - self.alpha) * log_expit(-u)
        return log_slope - np.log(2) - 2 * log_w - log_v


@pytest.fixture
def family(monkeypatch):
    bounds = ((0.01, 0.999), (0.01, 1), (0.01, 1))
    monkeypatch.setitem(FAMILIES, "asymmetric", Family(AsymmetricLogistic, bounds, np.array))


def test_three_parameters_get_their_estimates_and_the_whole_information(family):
    truth = np.array([0.4, 0.5, 0.8])
    z = AsymmetricLogistic(*truth).sample(1000, rng=0)
    fit = bmr.fit_parametric(z, "asymmetric", margins="frechet")
    assert list(fit.parameters.index) == ["alpha", "a", "b"]
    assert (abs(fit.parameters - truth) < 3 * fit.standard_errors).all()

    def loss(points):
        return -np.apply_along_axis(lambda p: AsymmetricLogistic(*p).logpdf(z).sum(), 0, points)

    information = hessian(
        loss, fit.parameters.to_numpy(), initial_step=0.01, order=2, maxiter=1
    ).ddf
    expected = np.sqrt(np.diag(np.linalg.inv(information)))
    assert fit.standard_errors.to_numpy() == pytest.approx(expected, rel=0.01)
    # The diagonal alone would give much smaller errors.
    assert (expected * np.sqrt(np.diag(information))).max() > 1.2


@pytest.mark.parametrize(
    ("name", "point", "masses"),
    [
        ("asymmetric", [0.4, 0.5, 0.8], [0.1, 0.25]),
        ("logistic", [0], [0.5, 0.5]),
        ("logistic", [-0.1], [0, 0]),
        ("husler_reiss", [0], [0, 0]),
        ("coles_tawn", [0, 0.3], [0, 0]),
    ],
)
def test_point_masses_follow_from_the_law(family, name, point, masses):
    law = ParametricLaw(name, 2, np.array(point, float), np.zeros(len(point)))
    assert law.point_masses()[0] == pytest.approx(masses, abs=1e-12)
