"""The averaged model's log likelihood and its gradient, for m sets of parameters at once.

A row gives the density of its covariates, which is Gaussian in their normal scores, times that of
its response given an index of those scores: equation averaged-model-likelihood of the book.
``derivations/_averaged.py`` states the same with no gradient, and is the easier place to start.

A name ``grad_x`` is the gradient of the log likelihood in x.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from bmrlib._beyond.averaged.copulas import evaluate
from bmrlib._beyond.averaged.covariates import (
    Covariates,
    add_index_gradient,
    add_normal_density,
    set_index,
)
from bmrlib._beyond.averaged.index import loosened, partial_inverse
from bmrlib._beyond.averaged.kernels import compiled, dot
from bmrlib._beyond.averaged.prior import Parameters
from bmrlib._beyond.margins.smooth import Table, set_scores
from bmrlib._core.arguments import Array


class Likelihood:
    """That of a ``table`` of standardised values, or of normal scores if the margins are held.

    Rows with the same gaps come together, from each of ``starts``, and those with a response come
    first. Each covariate's margin is raised to one of the ``powers``.
    """

    def __init__(
        self,
        table: Table,
        starts: NDArray[np.intp],
        correlation: Array,
        powers: Array,
        most_rho: float,
    ) -> None:
        has, self.powers = ~np.isnan(table.values), powers
        variances, components = np.linalg.eigh(correlation)
        self.covariates = Covariates(
            starts,
            correlation,
            components[:, -1] * np.sqrt(variances[-1]),
            partial_inverse(correlation, has[starts[:-1], :-1]),
            partial_inverse(loosened(correlation), has[starts[:-1], :-1]),
            powers * has[:, :-1].sum(axis=0),
            most_rho,
        )
        # The copula gives a censored response its chance, so the margin just scores the edge.
        side, with_response = table.censored[:, -1], starts.clip(max=has[:, -1].sum())
        self._exact = 1.0 * (has[:, -1] & (side == 0))
        self._points = cache(lambda m: (with_response + len(has) * np.c_[:m], np.tile(side, m)))
        self._weights = np.vstack([(powers * has[:, :-1]).T, self._exact]).copy()
        self.table = table._replace(
            censored=table.censored * (np.arange(has.shape[1]) < len(powers))
        )
        self._by_column = self.table.transposed()
        self._held = cache(lambda m: np.nan_to_num(table.values).T[:, None].repeat(m, axis=1))
        # Fresh memory for the largest array would cost more than filling it does.
        self._room = cache(lambda m: np.empty((2, 5, has.shape[1], m, len(has))))

    def __call__(self, theta: Parameters) -> tuple[Array, Parameters]:
        # Forwards: from the values to their scores (d, m, n), to the index, and to the copula.
        m, fixed = len(theta.stretch), self.covariates
        if sampled := theta.margins.size:
            set_scores(self._by_column, theta.margins, theta.blends, self._room(m))
        scores = self._room(m)[0, 0] if sampled else self._held(m)
        u, t, rho = scores[-1], np.zeros(scores.shape[1:]), np.empty((m, len(fixed.inverses)))
        set_index(fixed, theta, scores, t, rho)
        copula = evaluate(theta.shares, theta.tilt, rho, *self._points(m), t.ravel(), u.ravel())
        exact_u = u * self._exact
        value = np.log(copula.value).reshape(m, -1).sum(axis=1) - np.vecdot(exact_u, u) / 2

        # Backwards: each step adds to the gradient in the parameters and in the scores.
        zeros = [np.zeros(a.shape) for a in theta[2:]]
        grad, grad_scores = (
            Parameters(copula.grad_log_shares, copula.grad_tilt, *zeros),
            np.zeros(scores.shape),
        )
        grad_scores[-1] = copula.grad_u.reshape(m, -1) - exact_u
        add_normal_density(fixed, theta, scores, value, grad, grad_scores)
        grad_t, grad_log_rho = copula.grad_t.reshape(m, -1), copula.grad_rho * rho
        add_index_gradient(fixed, theta, scores, grad_t, grad_log_rho, grad, grad_scores)
        if sampled:
            _add_margins(self._by_column, self._room(m), self._weights, grad_scores, value, grad)
        return value, grad


@compiled
def _add_margins(
    table: Table, found: Array, weights: Array, grad_scores: Array, value: Array, grad: Parameters
) -> None:
    """Add each log(dv/dy) to ``value``, and carry the gradient back to the margins' parameters."""
    for j in range(len(weights)):
        for m in range(len(value)):
            grad_score, weight = grad_scores[j, m], weights[j]
            value[m] += dot(weight, found[1, 0, j, m])
            for k in range(len(table.design)):
                kind, total = 1 if k < table.split else 2, 0.0
                of_score, of_log = found[0, kind, j, m], found[1, kind, j, m]
                for i in range(len(weight)):
                    total += table.design[k, i] * (
                        grad_score[i] * of_score[i] + weight[i] * of_log[i]
                    )
                grad.margins[m, j, k] = total
            grad.margins[m, j, -1] = dot(grad_score, found[0, 3, j, m]) + dot(
                weight, found[1, 3, j, m]
            )
            grad.blends[m, j] = dot(grad_score, found[0, 4, j, m]) + dot(weight, found[1, 4, j, m])
