"""The Dirichlet densities from which a Bernstein polynomial is built. With two variables, betas."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from bmrlib._core.arguments import Array

Integers = NDArray[np.int64]


def basis_size(order: int, dim: int) -> int:
    """The number m of basis functions."""
    return math.comb(order - 1, dim - 1)


def largest_order(size: int, dim: int) -> int:
    """The largest order with at most ``size`` basis functions."""
    order = dim
    while basis_size(order + 1, dim) <= size:
        order += 1
    return order


def all_indices(order: int, dim: int) -> Integers:
    """Every row of ``dim`` positive whole numbers with sum ``order``, in lexicographic order."""
    cuts = np.fromiter(combinations(range(1, order), dim - 1), np.dtype((np.int64, (dim - 1,))))
    return np.diff(cuts, axis=1, prepend=0, append=order)


def log_dirichlet(log_w: Array, indices: Integers) -> Array:
    """The log density (n, m) of each basis function, given the logarithms (n, d) of points."""
    # A finite stand-in for log 0 makes 0 ** 0 come out as 1.
    powers = np.maximum(log_w, -1e200) @ (indices.T - 1.0)
    return powers + (gammaln(indices.sum(axis=1)) - gammaln(indices).sum(axis=1))


def logarithm(values: Array) -> Array:
    """The logarithm, with no warning at zero."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def sample_mixtures(indices: Integers, weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Exact draws (S, n, d) from the laws whose angular measures H have ``weights`` (S, m)."""
    (count, m), dim = weights.shape, indices.shape[1]
    # With s added to the cumulative weights of law s, one search serves all the laws.
    cumulative = weights.cumsum(axis=1)
    cumulative = (cumulative / cumulative[:, -1:] + np.arange(count)[:, None]).ravel()
    # Z is the largest of d W / Γ over the arrivals Γ of a Poisson process, with W drawn from H.
    # Since W ≤ 1, no arrival matters once d / Γ is below every coordinate.
    rows = np.arange(count * n)
    z, arrival = np.zeros((len(rows), dim)), rng.standard_exponential(len(rows))
    while len(rows):
        chosen = cumulative.searchsorted(rows // n + rng.random(len(rows)), side="right")
        gammas = rng.standard_gamma(indices[chosen % m])
        radius = dim / arrival[rows] / gammas.sum(axis=1)
        z[rows] = np.maximum(z[rows], radius[:, None] * gammas)
        arrival[rows] += rng.standard_exponential(len(rows))
        rows = rows[dim / arrival[rows] > z[rows].min(axis=1)]
    return z.reshape(count, n, dim)


def by_response(indices: Integers, weights: Array) -> tuple[Integers, Array]:
    """The basis functions in increasing order of the response's index."""
    order = np.argsort(indices[:, -1], kind="stable")
    return indices[order], weights.take(order, axis=1)


def same_cases(x: Array) -> Iterator[tuple[Integers, Array]]:
    """The numbers of each set of equal cases in ``x`` (·, n, p), and their covariates (·, p)."""
    groups = defaultdict(list)
    for n in range(x.shape[1]):
        groups[x[:, n].tobytes()].append(n)
    for cases in groups.values():
        point = x[:, cases[0]]
        yield np.array(cases), point[:1] if (point == point[0]).all() else point
