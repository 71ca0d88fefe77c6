"""The default sampler for several covariates: allocate the angles, then redraw all the weights.

Given the counts, the weights follow Dirichlet(a), a = concentration + counts, restricted to
Σ π_j u_j = 1/d, where u_j is the mean of basis function j. Any positive vector g is
π_j exp(−λ·u_j) for exactly one such π and one λ. So a proposal draws g_j ~ Gamma(a_j, rate r_j) and
tilts it onto the constraint. Giving the current π a λ too, from a normal law φ(λ | π), turns this
into an independence sampler for g, with importance weight

    exp(λ·Σ a_j u_j + Σ r_j g_j) φ(λ | π) / det Σ π_j u_j u_jᵀ.

That holds for any rates that are linear in u_j and for any φ. Both are chosen to keep it flat.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array
from bmrlib._core.chains import SECOND, Chain, Run, Schedule, run_chains
from bmrlib._core.compile import REORDER, compiled
from bmrlib._core.progress import Advance
from bmrlib._paper.basis import Integers
from bmrlib._paper.gibbs import log_gamma
from bmrlib._paper.prior import scaled_basis

Singles = NDArray[np.float32]

SCHEDULE = Schedule(chains=4, draws=500, warmup=1000, thin=40)
# Smaller weights are stored as this, which keeps every sum clear of underflow.
_FLOOR = 1e-100
# A basis function that is expected to explain fewer angles is searched only when it may be needed.
_LIGHT = 0.1


def sample(
    angles: Array,
    indices: Integers,
    shapes: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    advance: Advance,
) -> Iterator[Run]:
    """Weights (chain, draw, m) under a Dirichlet prior with these ``shapes``."""
    m, d = indices.shape
    # The last term is for the d × d moments of the weights, of which a sweep takes many.
    cost = m * (len(angles) // 4 + 100 + 10 * d * d)
    advice = "use method='averaged', name fewer covariates" if d > 4 else "raise threshold"
    if cost > SECOND and d > 4:
        raise ValueError(f"With {d - 1} covariates this fit would take days. Instead, {advice}.")
    basis, _ = scaled_basis(angles, indices)
    # Single precision halves the work, and the cut keeps its products normal numbers.
    by_angle = np.where(basis > 1e-15, basis, 0).astype(np.float32)
    means = np.ascontiguousarray(indices.T / indices[0].sum())
    model = (np.ascontiguousarray(by_angle.T), by_angle, shapes, means, indices.argmax(axis=0))

    def start(stream: np.random.Generator) -> Chain:
        weights = _scattered_start(*model, stream)
        return lambda out, sweeps, _: _run(out, sweeps, weights, *model, stream)

    return run_chains(start, schedule, rng, advance, size=m, cost=cost, advice=f"{advice}, or ")


@compiled
def allocate(
    counts: Array, weights: Array, by_basis: Singles, by_angle: Singles, rng: np.random.Generator
) -> None:
    """Count the angles that each basis function is drawn to explain. No density may exceed 1."""
    m, k = by_basis.shape
    light, heavy = np.zeros(m, np.float32), np.empty(m, np.int64)
    total, running = np.zeros(k, np.float32), np.zeros(k, np.float32)
    target = np.empty(k, np.float32)
    size, bound = 0, 0.0
    for j in range(m):
        counts[j] = 0.0
        if weights[j] * k > _LIGHT:
            heavy[size], size, weight = j, size + 1, np.float32(weights[j])
            for i in range(k):
                total[i] += weight * by_basis[j, i]
        elif weights[j] > 1e-20:
            light[j] = weights[j]
            bound += weights[j]
    waiting = k
    for i in range(k):
        u = rng.random()
        place = u * (total[i] + bound)
        if place >= total[i]:
            rest = _dot(light, by_angle[i])
            place = rng.random() * total[i]
            if u * (total[i] + rest) >= total[i]:
                counts[_pick(light, by_angle[i], rng.random() * rest)] += 1.0
                place, waiting = -1.0, waiting - 1
        target[i] = place * (1 - 2e-7)  # so that rounding cannot lift it to the total
    for j in heavy[:size]:
        weight, left = np.float32(weights[j]), np.int32(0)
        for i in range(k):
            running[i] += weight * by_basis[j, i]
            left = np.int32(left + np.int32(running[i] <= target[i]))
        counts[j], waiting = waiting - left, left


@compiled(fastmath=REORDER)
def _dot(left: Singles, right: Singles) -> Any:
    total = np.float32(0.0)
    for j in range(len(left)):
        total += left[j] * right[j]
    return total


@compiled
def _pick(weights: Singles, density: Singles, place: float) -> int:
    first = 0
    while first + 64 < len(weights):
        part = _dot(weights[first : first + 64], density[first : first + 64])
        if part > place:
            break
        first, place = first + 64, place - part
    for j in range(first, len(weights)):
        place -= weights[j] * density[j]
        if place < 0:
            return j
    return len(weights) - 1


@compiled(fastmath=REORDER)
def _moments(first: Array, second: Array, means: Array) -> tuple[Array, Array]:
    """Σ first_j u_j, and the lower triangle of Σ second_j u_j u_jᵀ. ``means`` is (d, m)."""
    d, m = means.shape
    vector, matrix = np.empty(d), np.empty((d, d))
    for r in range(d):
        total = 0.0
        for j in range(m):
            total += first[j] * means[r, j]
        vector[r] = total
        for c in range(r + 1):
            total = 0.0
            for j in range(m):
                total += second[j] * means[r, j] * means[c, j]
            matrix[r, c] = total
    return vector, matrix


@compiled
def _whiten(vector: Array, matrix: Array) -> float:
    """Turn ``matrix`` into its Cholesky factor L and ``vector`` into L⁻¹ vector. Give log det L."""
    log_det = 0.0
    for r in range(len(vector)):
        for c in range(r + 1):
            for i in range(c):
                matrix[r, c] -= matrix[r, i] * matrix[c, i]
            if c < r:
                matrix[r, c] /= matrix[c, c]
                vector[r] -= matrix[r, c] * vector[c]
        matrix[r, r] = math.sqrt(max(matrix[r, r], 1e-300))
        vector[r] /= matrix[r, r]
        log_det += math.log(matrix[r, r])
    return log_det


@compiled
def _unwhiten(vector: Array, factor: Array) -> float:
    """Turn ``vector`` into L⁻ᵀ vector. Give its squared length before that."""
    square = 0.0
    for r in range(len(vector) - 1, -1, -1):
        square += vector[r] ** 2
        for i in range(r + 1, len(vector)):
            vector[r] -= factor[i, r] * vector[i]
        vector[r] /= factor[r, r]
    return square


@compiled(fastmath={"contract"})
def _project(vector: Array, means: Array, out: Array) -> None:
    """vector·u_j for each j."""
    for j in range(len(out)):
        out[j] = 0.0
    for r in range(len(vector)):
        for j in range(len(out)):
            out[j] += vector[r] * means[r, j]


@compiled(fastmath=REORDER)
def _rates(shapes: Array, means: Array, vertices: Integers) -> Array:
    """Rates under which the gamma variates about meet the constraint on average."""
    d, m = means.shape
    rates, first, second, padded = np.empty(m), np.empty(m), np.empty(m), shapes.copy()
    for j in vertices:
        padded[j] += 1.0  # keeps every rate well above zero
    total = 0.0
    for j in range(m):
        total += padded[j]
    for j in range(m):
        rates[j] = total
    for _ in range(10):
        for j in range(m):
            inverse = 1.0 / rates[j]
            first[j] = padded[j] * inverse
            second[j] = first[j] * inverse
        step, matrix = _moments(first, second, means)
        for r in range(d):
            step[r] -= 1.0 / d
        _whiten(step, matrix)
        decrement = _unwhiten(step, matrix)
        _project(step, means, first)
        damping = 1.0
        for j in vertices:
            damping = max(damping, -2 * first[j] / rates[j])
        for j in range(m):
            rates[j] += first[j] / damping
        if decrement < 1.0:
            break
    return rates


@compiled(fastmath={"contract"})
def tilt(weights: Array, means: Array, shift: Array) -> bool:
    """Multiply the weights by exp(λ·u_j) so that they meet the constraint, and store λ."""
    d, m = means.shape
    change = np.empty(m)
    for r in range(d):
        shift[r] = 0.0
    for _ in range(100):
        step, matrix = _moments(weights, weights, means)
        gap = 0.0
        for r in range(d):
            step[r] = 1.0 / d - step[r]
            gap += abs(step[r])
        if gap < 1e-13:
            return True
        _whiten(step, matrix)
        _unwhiten(step, matrix)
        damping = 1.0
        for r in range(d):
            damping = max(damping, abs(step[r]))
        for r in range(d):
            step[r] /= damping
            shift[r] += step[r]
        _project(step, means, change)
        for j in range(m):
            weights[j] *= _exp(change[j])
    return False


@compiled(inline="always")
def _exp(x: float) -> float:
    """exp(x) to 1e-12 for |x| ≤ 1, in a form that the compiler can vectorise."""
    series = 1.0
    for n in range(8, 0, -1):
        series = 1.0 + series * x * (0.125 / n)
    x = series
    x *= x
    x *= x
    return x * x


@compiled(fastmath=REORDER)
def _normal(
    weights: Array, rates: Array, means: Array, shape_sum: Array
) -> tuple[Array, Array, float]:
    """φ(λ | π): its whitened mean, its precision's factor, and the log weight's terms without λ."""
    scaled = np.empty(len(weights))
    for j in range(len(weights)):
        scaled[j] = rates[j] * weights[j]
    centre, factor = _moments(scaled, scaled, means)
    for r in range(len(shape_sum)):
        centre[r] -= shape_sum[r]
    unused, matrix = _moments(weights, weights, means)
    return centre, factor, _whiten(centre, factor) - 2 * _whiten(unused, matrix)


@compiled
def redraw(
    weights: Array,
    shapes: Array,
    means: Array,
    vertices: Integers,
    share: float,
    rng: np.random.Generator,
) -> bool:
    """Update the weights from the restricted Dirichlet(shapes), renewing about this share of g."""
    d, m = means.shape
    rates, variates, shift = _rates(shapes, means, vertices), np.empty(m), np.empty(d)
    shape_sum, _ = _moments(shapes, shapes, means)  # Σ a_j u_j

    # 1. Draw a tilt λ for the current weights. Undoing it gives the current variates g.
    centre, factor, old_weight = _normal(weights, rates, means, shape_sum)
    for r in range(d):
        shift[r] = centre[r] + rng.standard_normal()
    _unwhiten(shift, factor)
    old_weight += _tilt_terms(shift, centre, factor, shape_sum)
    _project(shift, means, variates)

    # 2. Renew the variates, and add up the change in Σ r_j g_j.
    change = 0.0
    for j in range(m):
        variates[j] = weights[j] * math.exp(-variates[j])
        if share == 1 or rng.random() < share:
            new = math.exp(max(log_gamma(shapes[j], rng), -300.0)) / rates[j]
            change += rates[j] * (new - variates[j])
            variates[j] = max(new, _FLOOR)

    # 3. Tilt them onto the constraint, and accept by the ratio of the importance weights.
    if not tilt(variates, means, shift):
        return False
    centre, factor, new_weight = _normal(variates, rates, means, shape_sum)
    new_weight += _tilt_terms(shift, centre, factor, shape_sum)
    if not change + new_weight - old_weight > -rng.standard_exponential():
        return False
    for j in range(m):
        weights[j] = max(variates[j], _FLOOR)
    return True


@compiled
def _tilt_terms(shift: Array, centre: Array, factor: Array, shape_sum: Array) -> float:
    """The terms in λ of the log importance weight: λ·Σ a_j u_j, and the exponent of φ(λ | π)."""
    total = 0.0
    for c in range(len(shift)):
        noise = -centre[c]
        for r in range(c, len(shift)):
            noise += factor[r, c] * shift[r]
        total += shift[c] * shape_sum[c] - noise**2 / 2
    return total


@compiled
def _run(
    out: Array,
    sweeps: int,
    weights: Array,
    by_basis: Singles,
    by_angle: Singles,
    prior: Array,
    means: Array,
    vertices: Integers,
    rng: np.random.Generator,
) -> None:
    """Make ``sweeps`` sweeps for each row of ``out``, and store the weights there."""
    shapes = np.empty(len(weights))
    for row in range(len(out)):
        for _ in range(sweeps):
            allocate(shapes, weights, by_basis, by_angle, rng)
            for j in range(len(shapes)):
                shapes[j] += prior[j]
            # An occasional small step frees a chain that whole proposals cannot move.
            share = 1.0 if rng.random() < 0.9 else 0.1
            redraw(weights, shapes, means, vertices, share, rng)
        for j in range(len(weights)):
            out[row, j] = weights[j]


def _scattered_start(
    by_basis: Singles,
    by_angle: Singles,
    prior: Array,
    means: Array,
    vertices: Integers,
    rng: np.random.Generator,
) -> Array:
    """Weights that meet the constraint, fitted roughly to the angles from a random beginning."""
    counts, shift = np.empty(len(prior)), np.empty(len(means))
    weights = rng.dirichlet(np.ones(len(prior)))
    # An independence sampler can stick at a start that it would never propose. So the start is
    # itself a proposal, which is always accepted.
    for _ in range(1000):
        allocate(counts, weights, by_basis, by_angle, rng)
        shapes = counts + prior
        weights = np.maximum(rng.standard_gamma(shapes) / _rates(shapes, means, vertices), _FLOOR)
        if tilt(weights, means, shift):
            return weights
        weights = rng.dirichlet(np.ones(len(prior)))
    raise ValueError("No weights were found that meet the mean constraint. Raise concentration.")
