"""The paper's sampler: componentwise adaptive Metropolis on generalised logits, in any dimension.

The state is g = exp(logit) for the free weights, the paper's (3.3). The d vertex weights are linear
in g, because they are solved from the constraints (3.2), and on this scale they always add up to d.
So the mixture density at every angle is linear in g too, and a component update costs O(k).
``bmrlib.plain.metropolis`` is the same sampler without these savings.
"""

import math
from collections.abc import Iterator

import numpy as np

from bmrlib._core.arguments import Array
from bmrlib._core.chains import Chain, Run, Schedule, run_chains
from bmrlib._core.compile import compiled
from bmrlib._core.progress import Advance
from bmrlib._paper.basis import Integers
from bmrlib._paper.gibbs import log_ratio
from bmrlib._paper.prior import scaled_basis

# The paper's simulation study: 10,000 sweeps, of which 4,000 are discarded.
SCHEDULE = Schedule(chains=4, draws=1000, warmup=4000, thin=6)
# The target rate is below the usual 0.44, as only long steps can raise a weight from near zero.
ACCEPTANCE = 0.2


def sample(
    angles: Array,
    indices: Integers,
    shapes: Array,
    schedule: Schedule,
    rng: np.random.Generator,
    advance: Advance,
    acceptance: float = ACCEPTANCE,
) -> Iterator[Run]:
    """Weights (chain, draw, m) of a whole basis, under a Dirichlet prior of equal ``shapes``.

    The step sizes adapt in the warm-up only, towards the rate ``acceptance``.
    """
    basis, _ = scaled_basis(angles, indices)
    size, dim = indices.shape
    order = int(indices[0].sum())
    vertices = indices.argmax(axis=0)
    free = np.setdiff1d(np.arange(size), vertices)
    # What one unit of each free weight adds to the vertex weights, and to the mixture density.
    slopes = (order / dim - indices[free]) / (order - dim)
    corners = np.ascontiguousarray(basis[:, vertices].T)
    effects = np.ascontiguousarray(basis[:, free].T + slopes @ corners)
    offset = corners.sum(axis=0)

    def start(stream: np.random.Generator) -> Chain:
        logits = _scattered_logits(slopes, stream)
        corner = 1 + np.exp(logits) @ slopes
        log_steps = np.zeros(len(free))
        clock = np.zeros(1)
        model = (effects, offset, slopes, free, vertices, shapes[0], acceptance)
        return lambda out, sweeps, adapt: _run(
            out, sweeps, adapt, logits, corner, log_steps, clock, *model, stream
        )

    cost = size * (len(basis) + 100)
    return run_chains(start, schedule, rng, advance, size=size, cost=cost)


def _scattered_logits(slopes: Array, rng: np.random.Generator) -> Array:
    """A random point that meets the constraint, with a random concentration at the centre."""
    distance = np.linalg.norm(slopes, axis=1)
    logits = rng.normal(size=len(slopes)) - rng.uniform(0, 8) * distance
    free = np.exp(logits)
    slack = rng.uniform(0.5, 2) * free.sum() / (len(free) + 1)
    return logits - np.log(slack - (free @ slopes).min() + np.finfo(float).tiny)


@compiled
def _run(
    out: Array,
    sweeps: int,
    adapt: bool,
    logits: Array,
    corner: Array,
    log_steps: Array,
    clock: Array,
    effects: Array,
    offset: Array,
    slopes: Array,
    free: Integers,
    vertices: Integers,
    concentration: float,
    acceptance: float,
    rng: np.random.Generator,
) -> None:
    count, dim = slopes.shape
    k = len(offset)
    g, steps = np.empty(count), np.empty(count)
    for j in range(count):
        g[j] = math.exp(logits[j])
    density, inverse = np.empty(k), np.empty(k)
    # The prior and the Jacobian of the logits leave the total weight with this exponent.
    power = dim - 1 - concentration * (count + dim)
    for row in range(len(out)):
        for _ in range(sweeps):
            # Rebuilding the running sums every sweep stops rounding errors from piling up.
            for v in range(dim):
                rebuilt = 1.0
                for j in range(count):
                    rebuilt += g[j] * slopes[j, v]
                # A vertex weight can come so near zero that rounding flips its sign.
                if rebuilt > 0.0:
                    corner[v] = rebuilt
            total = float(dim)
            for i in range(k):
                density[i] = offset[i]
            for j in range(count):
                weight = g[j]
                steps[j] = math.exp(log_steps[j])
                total += weight
                for i in range(k):
                    density[i] += weight * effects[j, i]
            for i in range(k):
                inverse[i] = 1.0 / density[i]
            clock[0] += 1
            gain = clock[0] ** -0.6
            for j in range(count):
                step = steps[j] * rng.standard_normal()
                proposed = math.exp(logits[j] + step)
                change = proposed - g[j]
                corners = 1.0
                for v in range(dim):
                    corners *= max(corner[v] + change * slopes[j, v], 0.0) / corner[v]
                accept = False
                if corners > 0.0:
                    shrink = total / (total + change)
                    ratio = concentration * step + (concentration - 1) * math.log(corners)
                    ratio += log_ratio(effects[j], inverse, change, shrink, 128)
                    accept = ratio - power * math.log(shrink) > -rng.standard_exponential()
                if accept:
                    logits[j] += step
                    g[j] = proposed
                    total += change
                    for v in range(dim):
                        corner[v] += change * slopes[j, v]
                    for i in range(k):
                        density[i] += change * effects[j, i]
                        inverse[i] = 1.0 / density[i]
                if adapt:
                    log_steps[j] += gain * (accept - acceptance)
        total = g.sum() + corner.sum()
        for j in range(count):
            out[row, free[j]] = g[j] / total
        for v in range(dim):
            out[row, vertices[v]] = corner[v] / total
