"""Draws from the paper's prior, and simulation-based calibration of the samplers under it."""

import numpy as np

from bmrlib._core import arguments as check
from bmrlib._core.arguments import Array, Seed
from bmrlib._paper.angular import AngularEstimator
from bmrlib._paper.basis import all_indices, log_dirichlet, logarithm
from bmrlib._paper.bernstein import Bernstein
from bmrlib.studies._study import Study

# How far from 1/2 the mean angle of a true measure may be: a small part of its prior spread.
_TOLERANCE = 2e-4
# With the truth they give 20 possible ranks.
_DRAWS = 19


def draw_prior(
    count: int, *, order: int, concentration: float = 0.1, rng: Seed = None
) -> list[Bernstein]:
    """Draw laws with one covariate from the paper's prior.

    Parameters
    ----------
    count : int
        The number of laws. Each is the end of its own Markov chain, so they are independent.
    order : int
        The order J of the Bernstein polynomial.
    concentration : float
        The parameter of the Dirichlet law of the weights, before the mean constraint.
    rng : int or Generator, optional

    Returns
    -------
    list of Bernstein

    Examples
    --------
    >>> laws = studies.draw_prior(3, order=51, rng=0)
    >>> [1 < law.extremal_coefficient() < 2 for law in laws]
    [True, True, True]
    """
    order, count = check.integer("order", order, 3), check.integer("count", count, 1, 10**6)
    estimator = AngularEstimator(
        order=order, concentration=concentration, chains=count, draws=1, warmup=100
    )
    laws = next(estimator.given(np.empty((0, 2)), check.generator(rng))).laws
    return [Bernstein(row, indices=all_indices(order, 2)) for row in laws.parameters()["weights"]]


def _true_weights(lever: Array, concentration: float, rng: np.random.Generator) -> Array:
    """A Dirichlet draw that happens to meet the constraint, which owes nothing to a sampler."""
    while True:
        weights = rng.dirichlet(np.full(len(lever), concentration), 100)
        if len(balanced := weights[np.abs(weights @ lever) < _TOLERANCE]):
            return balanced[0]


def ranks(
    rng: np.random.Generator,
    sampler: str,
    order: int,
    k: int,
    concentration: float,
    thin: int,
    assumed: float | None = None,
) -> dict[str, int]:
    """Draw a truth and k angles from it, and rank five of its statistics among posterior draws.

    The sampler is told the concentration ``assumed``, if that is given, to show what an error does.
    """
    j = np.arange(1, order)
    lever = j / order - 0.5
    truth = _true_weights(lever, concentration, rng)
    drawn = rng.choice(j, k, p=truth)
    omega = rng.beta(drawn, order - drawn)[:, None]
    angles = np.hstack([omega, 1 - omega])
    estimator = AngularEstimator(
        order=order,
        concentration=assumed or concentration,
        sampler=sampler,
        chains=1,
        draws=_DRAWS,
        warmup=10 * thin,
        thin=thin,
    )
    weights = np.vstack([truth, next(estimator.given(angles, rng)).laws.parameters()["weights"]])
    basis = np.exp(log_dirichlet(logarithm(angles), all_indices(order, 2)))
    statistics = {
        "end weight": weights[:, 0],
        "central weight": weights[:, order // 2 - 1],
        "spread": weights @ np.abs(lever),
        "sum of squares": (weights**2).sum(axis=1),
        "likelihood": np.log(weights @ basis.T).sum(axis=1),
    }
    return {name: int((values[1:] < values[0]).sum()) for name, values in statistics.items()}


_DEFAULT = {"sampler": "gibbs", "k": 250, "concentration": 0.1, "thin": 10}
# At the paper's size its sampler would need thousands of sweeps for each independent draw.
_PAPER = {"sampler": "metropolis", "k": 30, "concentration": 1.0, "thin": 200}
_CELLS = {
    "default, J = 251": _DEFAULT | {"order": 251},
    "default, J = 250": _DEFAULT | {"order": 250},
    "paper's, J = 11": _PAPER | {"order": 11},
    "paper's, J = 12": _PAPER | {"order": 12},
    "wrong prior, J = 251": _DEFAULT | {"order": 251, "assumed": 0.13},
}
STUDIES = (Study("calibration", ranks, _CELLS, 1000),)
