"""The log likelihood, eq. every-maximum-likelihood, from tables that make it cheap at any n.

With t = log(x/y), s = xy/(x + y) and k(t) = 2 h(w) w (1 - w), an observation contributes

    -V + log(PQ) + softplus(log s + log(k / PQ)) - 2 log(xy).

P, Q and k are smooth functions of t alone, so the sum over observations is a quadrature: the
values of t are cut into cells, and each cell is replaced by the Gauss rule of its own points.
At a node, the sum of the softplus terms is a function of the one number log(k / PQ), which is
tabulated. V is linear in the weights and needs one coefficient for each.

A row with a censored value gives the chance of what was seen, in place of a density.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, betaln, expit, log_expit

from bmrlib._beyond.likelihood.prior import SmoothPrior, arcsine, stretch
from bmrlib._core.arguments import Array
from bmrlib._core.compile import REORDER, compiled

# The most that a cell spans on the prior's scale, and in t.
CELL_WIDTH = 0.25
CELL_LOG_RATIO = 1.5
TABLE_STEP = 0.25
# Farther than this from zero, softplus is linear to within 2e-9.
TABLE_MARGIN = 20.0
# Censored rows are pooled if their logarithms agree to this share of the angles' spread.
POOLED = 0.1


class CensoredRows(NamedTuple):
    """r rows, each of which stands for ``counts`` observations with the chance a + bK.

    If both values are censored, K is the joint distribution function exp(-V). Otherwise it is that
    of the censored value given the other. In both cases K = exp(``offset`` - V) D, where V and D
    are linear in the weights, with the coefficients (r, m) ``exponent`` and ``factor``.
    """

    counts: Array
    a: Array
    b: Array
    offset: Array
    exponent: Array
    factor: Array


class DataTables(NamedTuple):
    """All that the likelihood needs of the data, for m basis functions and G nodes.

    ``tails`` (G, 3, m) holds each basis function's P, Q and k at the nodes, and ``counts`` (G,)
    the observations that a node stands for. ``table`` (G, T, 2) holds a node's softplus sum and
    its slope per step, at ``start + TABLE_STEP * arange(T)``. ``exponent`` (m,) is each basis
    function's sum of V, and ``constant`` the term that is free of the weights.
    """

    tails: Array
    counts: Array
    table: Array
    start: float
    exponent: Array
    constant: float
    censored: CensoredRows | None = None


def log_likelihood(
    prior: SmoothPrior, tables: DataTables, coefficients: Array
) -> tuple[Array, Array]:
    """The log likelihood (S,) at the prior's ``coefficients`` (S, K), and its gradient (S, K)."""
    weights = prior.weights(coefficients)
    value, grad_weight = _sum_over_nodes(weights, *tables[:4])
    value += tables.constant - weights @ tables.exponent
    if (rows := tables.censored) is not None:
        scale, factor = (
            rows.b * np.exp(rows.offset - weights @ rows.exponent.T),
            weights @ rows.factor.T,
        )
        # The floor stands for what rounding takes from a difference.
        chance = np.maximum(rows.a + scale * factor, 0) + 1e-14 * np.abs(rows.a) + 1e-300
        value += np.log(chance) @ rows.counts
        grad_factor = rows.counts * scale / chance
        grad_weight += grad_factor @ rows.factor - (grad_factor * factor) @ rows.exponent
    return value, prior.pull_back(weights, grad_weight - tables.exponent)


@compiled(fastmath=REORDER)
def _sum_over_nodes(
    weights: Array, tails: Array, counts: Array, table: Array, start: float
) -> tuple[Array, Array]:
    """Σ log(PQ) + softplus(·) for each row of ``weights``, and its gradient."""
    value, gradient = np.zeros(len(weights)), np.zeros(weights.shape)
    for node in range(len(counts)):
        of_p, of_q, of_k = tails[node, 0], tails[node, 1], tails[node, 2]
        for s in range(len(weights)):
            p = q = k = 0.0
            for j in range(len(of_p)):
                p += of_p[j] * weights[s, j]
                q += of_q[j] * weights[s, j]
                k += of_k[j] * weights[s, j]
            k, log_pq = max(k, 1e-300), np.log(p * q)
            softplus, slope = _look_up(table[node], (np.log(k) - log_pq - start) / TABLE_STEP)
            value[s] += counts[node] * log_pq + softplus
            grad_p, grad_q, grad_k = (
                (counts[node] - slope) / p,
                (counts[node] - slope) / q,
                slope / k,
            )
            for j in range(len(of_p)):
                gradient[s, j] += grad_p * of_p[j] + grad_q * of_q[j] + grad_k * of_k[j]
    return value, gradient


@compiled
def _look_up(table: Array, place: float) -> tuple[float, float]:
    """A value and slope by cubic Hermite interpolation: flat below the table, a line above it."""
    if not place > 0:
        return table[0, 0], 0.0
    i = int(min(place, len(table) - 2))
    f = min(place - i, 1.0)
    rise, before, after = table[i + 1, 0] - table[i, 0], table[i, 1], table[i + 1, 1]
    square, cube = 3 * rise - 2 * before - after, before + after - 2 * rise
    value = table[i, 0] + f * (before + f * (square + f * cube)) + after * (place - i - f)
    return value, (before + f * (2 * square + 3 * f * cube)) / TABLE_STEP


def data_tables(z: Array, indices: NDArray[np.int64], spread: float) -> DataTables:
    """The tables of unit Fréchet pairs ``z`` (n, 2) for the basis functions ``indices``."""
    log_x, log_y = np.log(z).T
    t = log_x - log_y
    log_s = -np.logaddexp(-log_x, -log_y)
    lowest = log_s.min() - TABLE_STEP
    bins, spline = _cubic_weights((log_s - lowest) / TABLE_STEP)
    size = bins.max() + 1

    # The error of the quadrature adds up over observations, so more of them get more nodes.
    per_cell = int(np.clip(2 + np.log10(len(z)), 3, 8))
    nodes: list[float] = []
    histograms, rates = [], []
    for rows in _cells(t, spread):
        points, shares = _gauss_rule(t[rows], per_cell)
        nodes.extend(points)
        for share in shares.T:
            weights = share[:, None] * spline[rows]
            histograms.append(np.bincount(bins[rows].ravel(), weights.ravel(), size))
            rates.append(share @ np.exp(-log_s[rows]))
    histogram = np.array(histograms)
    tails = _basis_tails(np.array(nodes), indices)

    # V = A(w) / s, and the Pickands function A = (1 - w) P + w Q is smoother than P or Q.
    w = expit(np.array(nodes))[:, None]
    exponent = np.array(rates) @ ((1 - w) * tails[:, 0] + w * tails[:, 1])

    used = np.flatnonzero(histogram.any(axis=0))
    levels = lowest + TABLE_STEP * used
    grid = np.arange(-levels[-1] - TABLE_MARGIN, -levels[0] + TABLE_MARGIN, TABLE_STEP)
    argument = levels[:, None] + grid
    values = histogram[:, used] @ np.logaddexp(0, argument)
    slopes = histogram[:, used] @ expit(argument) * TABLE_STEP
    return DataTables(
        tails=tails,
        counts=histogram.sum(axis=1),
        table=np.stack([values, slopes], axis=-1),
        start=float(grid[0]),
        exponent=exponent,
        constant=float(-2 * np.sum(log_x + log_y)),
    )


def censored_rows(
    z: Array, side: NDArray[np.int8], indices: NDArray[np.int64], spread: float
) -> CensoredRows:
    """Pairs ``z`` (n, 2), of which one or both are limits with the true value on that ``side``."""
    keys = np.hstack([side, np.round(np.log(z) / (POOLED * spread))])
    keys, group, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    group = group.ravel()  # NumPy 2.0.0 gives it two axes
    logs = np.column_stack([np.bincount(group, column) / counts for column in np.log(z).T])
    rates, exact, above = np.exp(-logs), keys[:, :2] == 0, keys[:, :2] > 0
    tails = _basis_tails(logs[:, 0] - logs[:, 1], indices)[:, :2]
    # Inclusion and exclusion turns "above" into "below".
    signs, alone = np.where(above, -1, 1), np.where(exact, 1, np.exp(-rates))
    return CensoredRows(
        counts=counts.astype(float),
        a=above.all(axis=1) + (above[:, ::-1] * signs * alone).sum(axis=1),
        b=signs.prod(axis=1),
        offset=(rates * exact).sum(axis=1),
        exponent=(rates[..., None] * tails).sum(axis=1),
        factor=np.where(exact[..., None], tails, 1).prod(axis=1),
    )


def _basis_tails(t: Array, indices: NDArray[np.int64]) -> Array:
    """P, Q and k of each basis function at the log ratios ``t``, as (len(t), 3, m)."""
    a, b = indices[1:-1].T
    t = t[:, None]
    tails = np.zeros((len(t), 3, len(indices)))
    tails[:, 0, 1:-1] = a / (a + b) * betainc(b, a + 1, expit(-t))
    tails[:, 1, 1:-1] = b / (a + b) * betainc(a, b + 1, expit(t))
    tails[:, 2, 1:-1] = np.exp(a * log_expit(t) + b * log_expit(-t) - betaln(a, b))
    tails[:, 0, -1] = tails[:, 1, 0] = 1
    # Subnormal products are slow on some processors.
    tails[tails < 1e-150] = 0
    return 2 * tails


def _cells(t: Array, spread: float) -> Iterator[NDArray[np.intp]]:
    """The rows of each occupied cell."""
    scale = stretch(arcsine(t), spread) / CELL_WIDTH + t / CELL_LOG_RATIO
    rows = np.argsort(scale)
    yield from np.split(rows, np.flatnonzero(np.diff(np.floor(scale[rows]))) + 1)


def _gauss_rule(t: Array, size: int) -> tuple[Array, Array]:
    """At most ``size`` nodes of the Gauss rule of ``t``, and their Lagrange polynomials at ``t``.

    The columns of the second array sum to the Gauss weights, which are positive. With no more
    distinct points than nodes, the nodes are the points and nothing is approximated.
    """
    centred = (t - t.mean()) / max(np.ptp(t), 1e-6)
    frame, singular, _ = np.linalg.svd(np.vander(centred, size), full_matrices=False)
    frame = frame[:, singular > 1e-7 * singular[0]]
    nodes, rotation = np.linalg.eigh(frame.T @ (t[:, None] * frame))
    cardinal = frame @ rotation
    return nodes, cardinal * cardinal.sum(axis=0)


def _cubic_weights(position: Array) -> tuple[NDArray[np.intp], Array]:
    """The four whole numbers around each position of at least 1, and their Lagrange weights."""
    below = np.maximum(position.astype(np.intp), 1)
    f = position - below
    weights = [
        -f * (f - 1) * (f - 2) / 6,
        (f + 1) * (f - 1) * (f - 2) / 2,
        -(f + 1) * f * (f - 2) / 2,
        (f + 1) * f * (f - 1) / 6,
    ]
    return below[:, None] + np.arange(-1, 3), np.column_stack(weights)
