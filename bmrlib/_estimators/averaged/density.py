"""The posterior density of the averaged estimator and its gradient, compiled.

A row's likelihood is that of its margins, times a Gaussian copula for its covariates, times the
mixture copula for the response and an index of the covariates. Each uses what the row has.

A name ``by_x`` is the slope of the log posterior in x. Functions add to those they are given.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmrlib._arguments import Array
from bmrlib._kernels import (
    add,
    compiled,
    dot,
    inlined,
    log,
    multiply,
    normal_cdf,
    normal_pdf,
    total,
)
from bmrlib._laws.mixture import (
    BLOCK,
    ORDER,
    WEAK,
    Work,
    evaluate,
    set_mixture,
    shape_gradient,
)
from bmrlib._margins.smooth import score_column

# A point holds these, the Bernstein modes, a slope for each covariate, the blends, and
# each margin's own.
SHAPE, COMMON, SHARES = range(3)
MEMBERS = WEAK
MODES = SHARES + MEMBERS
# The degrees of freedom of the Student priors that pool the slopes, and the shapes.
DEGREES, SHAPE_DEGREES = 4, 2


class Data(NamedTuple):
    """Standardised ``values`` (d, n), or normal scores if the margins are not sampled.

    ``design`` and ``split`` are as in ``score_column``. Rows ``starts[g]`` to ``starts[g + 1]``
    have the same gaps, and their responses are all ``censored`` or none is. On their covariates,
    ``inverses[g]`` inverts the estimated ``correlation``, whose first principal component is
    ``factor``. A column's margin counts ``votes`` times.
    """

    values: Array
    censored: NDArray[np.int8]
    design: Array
    split: int
    starts: NDArray[np.int64]
    inverses: Array
    loose_inverses: Array
    correlation: Array
    factor: Array
    votes: Array


class Prior(NamedTuple):
    """Each coordinate is normal with this ``mean`` and ``sd``, and shapes and slopes are pooled.

    Each ξ is the common shape plus ``tie`` times a Student variate. A slope is ``small`` × sinh η,
    where the mean of the η is normal, with ``level`` and ``level_sd``, and they lie around it like
    ``spread`` times a Student vector. A slope's coordinate is η until the slope reaches ``wide``,
    and linear in the slope from there, where the data count for more than the prior.
    """

    mean: Array
    sd: Array
    modes: Array
    log_masses: Array
    mass_sd: float
    grain: float
    blends: int
    most_blend: float
    most_rho: float
    tie: Array
    small: Array
    level: float
    level_sd: float
    spread: float
    wide: Array


class Posterior(NamedTuple):
    """All that the density depends on, and room for its work."""

    data: Data
    prior: Prior
    work: Work


@inlined
def _set_precision(inverse: Array, b: Array, c: float, precision: Array, y: Array) -> float:
    """Fill in the ``precision`` after c bb' is added, and y = precision b. Returns the lift."""
    multiply(inverse, b, y)
    lift = 1 + c * dot(b, y)
    for j in range(len(b)):
        for m in range(len(b)):
            precision[j, m] = inverse[j, m] - c / lift * y[j] * y[m]
    multiply(precision, b, y)
    return lift


@inlined
def _covariates(
    v: Array, first: int, last: int, precision: Array, y: Array, by_v: Array
) -> tuple[float, float]:
    """−½ Σ v'Kv over some rows of ``v`` (d, n), where K is the ``precision``, and ½ Σ (y'v)²."""
    value, along = 0.0, np.zeros(last - first)
    for j in range(len(y)):
        for m in range(len(y)):
            add(-precision[j, m], v[m, first:last], by_v[j, first:last])
        add(y[j], v[j, first:last], along)
        value += dot(v[j, first:last], by_v[j, first:last]) / 2
    return value, dot(along, along) / 2


@inlined
def _response(
    work: Work,
    g: Array,
    v: Array,
    first: int,
    last: int,
    side: int,
    by_g: Array,
    by_v: Array,
    counts: Array,
    by_shape: Array,
) -> tuple[float, float]:
    """The log copula of some rows' responses given the index g'v, and its slope in ρ.

    ``counts`` gets the expected number of these rows that come from each member.
    """
    w, p, by_coefficient = work[0], len(g), np.zeros((3, ORDER + 1))
    value, by_rho, cdf = 0.0, 0.0, side != 0
    for start in range(first, last, BLOCK):
        n = min(BLOCK, last - start)
        for i in range(n):
            w.t[i], w.u[i] = 0.0, v[p, start + i]
        for j in range(p):
            add(g[j], v[j, start : start + n], w.t)
        evaluate(work, n, cdf)
        for i in range(n):
            inverse = 1 / (max(1 - w.value[i] if side > 0 else w.value[i], 0.0) + 1e-300)
            value -= log(inverse)
            if side > 0:
                inverse = -inverse
                for m in range(MEMBERS):
                    w.parts[m, i] -= w.shares[m]
            by_rho += w.by_rho[i] * inverse
            w.value[i], w.by_t[i], w.by_u[i] = inverse, w.by_t[i] * inverse, w.by_u[i] * inverse
            for m in range(3):
                w.by_tails[m, i] *= inverse
        for i in range(n if cdf else 0):
            value -= log(normal_cdf(-side * w.u[i]))
            w.by_u[i] += side * normal_pdf(w.u[i]) / normal_cdf(-side * w.u[i])
        add(1.0, w.by_u[:n], by_v[p, start : start + n])
        for j in range(p):
            by_g[j] += dot(v[j, start : start + n], w.by_t)
            add(g[j], w.by_t[:n], by_v[j, start : start + n])
        for m in range(MEMBERS):
            counts[m] += dot(w.value[:n], w.parts[m])
        for j in range(ORDER + 1):
            by_p = by_q = by_n = 0.0
            for i in range(n):
                by_p += w.by_tails[0, i] * w.basis[j, i]
                by_q += w.by_tails[1, i] * w.basis[j, i]
                by_n += w.by_tails[2, i] * w.basis[j, i]
            for m, by in enumerate((by_p, by_q, by_n)):
                by_coefficient[m, j] += by
    return value, by_rho + shape_gradient(work, by_coefficient, by_shape)


@inlined
def _dependence(
    point: Array,
    z: Array,
    v: Array,
    target: Posterior,
    gradient: Array,
    by_z: Array,
    by_v: Array,
    counts: Array,
) -> float:
    """The log density of the normal scores ``v`` (d, n), whose gaps are zeros, given the slopes z.

    The covariates' scores are stretched, in place, to have covariance Σ = correlation + c b b',
    where b is the factor. The index is z'v / size, with size² = z'Σz. The strength ρ is the tanh of
    what the size would be with c = 0.
    """
    data, prior, work = target
    p, n, b, modes = len(z), v.shape[1], data.factor, prior.modes
    room, precision = np.zeros((8, p)), np.empty((p, p))
    stretch, k, y, g = room[0], room[1], room[2], room[3]
    by_stretch, by_k, by_g, pulled = room[4], room[5], room[6], room[7]
    shape, by_shape = np.zeros(ORDER + 1), np.zeros(ORDER + 1)
    multiply(modes, point[MODES : MODES + modes.shape[1]], shape)
    c, bz = math.expm1(point[COMMON]), dot(b, z)
    multiply(data.correlation, z, k)
    fisher = math.sqrt(dot(z, k))
    for j in range(p):
        k[j] += c * b[j] * bz
        stretch[j] = math.sqrt(1 + c * b[j] ** 2)
        for i in range(n):
            v[j, i] *= stretch[j]
    size = math.sqrt(dot(z, k))
    rho = prior.most_rho * math.tanh(fisher)
    value, by_c, by_size, by_fisher = -dot(v[p], v[p]) / 2, 0.0, 0.0, 0.0
    for i in range(n):
        by_v[p, i] = -v[p, i]

    for group in range(len(data.inverses)):
        inverse, first, last = (
            data.loose_inverses[group],
            data.starts[group],
            data.starts[group + 1],
        )
        # Σ⁻¹ on the covariates that these rows have. With y = Σ⁻¹b, its slope in c is −yy'.
        lift = _set_precision(inverse, b, c, precision, y)
        for j in range(p):
            count = (last - first) * data.votes[j] * (inverse[j, j] > 0)
            value += count * math.log(stretch[j])
            by_stretch[j] += count / stretch[j]
        squares, along = _covariates(v, first, last, precision, y, by_v)
        value += squares - (last - first) * math.log(lift) / 2
        by_c += along - (last - first) * dot(b, y) / 2

        # Their best prediction of z'v has the standard deviation ``known``, and is g'v times that.
        _set_precision(data.inverses[group], b, c, precision, y)
        multiply(precision, k, g)
        known = math.sqrt(dot(g, k))
        if known == 0 or math.isnan(data.values[p, first]):
            continue
        for j in range(p):
            g[j], by_g[j] = g[j] / known, 0.0
        set_mixture(work, rho * known / size, 2.0, shape)
        side = data.censored[p, first]
        copula, by_rho = _response(work, g, v, first, last, side, by_g, by_v, counts, by_shape)
        value += copula
        by_size -= by_rho * rho * known / size**2
        by_fisher += by_rho * known / size * prior.most_rho / math.cosh(fisher) ** 2
        by_known, yk = by_rho * rho / size - dot(by_g, g) / known, dot(y, k)
        by_c -= yk * (dot(y, by_g) + yk * by_known / 2) / known
        multiply(precision, by_g, pulled)
        for j in range(p):
            by_k[j] += pulled[j] / known + g[j] * by_known

    multiply(data.correlation, by_k, by_z)
    bk = dot(b, by_k)
    by_c += bz * (bk + bz * by_size / (2 * size))
    for j in range(p):
        by_z[j] += (
            c * b[j] * bk + k[j] * by_size / size + (k[j] - c * b[j] * bz) * by_fisher / fisher
        )
        by_c += (by_stretch[j] + dot(by_v[j], v[j]) / stretch[j]) * b[j] ** 2 / (2 * stretch[j])
        for i in range(n):
            by_v[j, i] *= stretch[j]
    gradient[COMMON] += by_c * (1 + c)
    for m in range(modes.shape[1]):
        for j in range(ORDER + 1):
            gradient[MODES + m] += modes[j, m] * by_shape[j]
    return value


@inlined
def _set_shares(x: Array, prior: Prior, shares: Array, masses: Array) -> None:
    """Fill in the members' ``masses``, and their ``shares``, from their coordinates."""
    for m in range(len(x)):
        masses[m] = prior.grain * (max(x[m], 0.0) + math.log1p(math.exp(-abs(x[m]))))
    for m in range(len(x)):
        shares[m] = masses[m] / total(masses)


@inlined
def _shares_prior(x: Array, masses: Array, prior: Prior, counts: Array, by_x: Array) -> float:
    """The log prior of the coordinates of the masses. It also carries ``counts`` back to them."""
    off, strong = np.empty(len(x)), total(masses)
    for m in range(len(x)):
        off[m] = (math.log(masses[m]) - prior.log_masses[m]) / prior.mass_sd
    # Only the ratios of the masses count, so their sum is just held near 1.
    level, loose = total(off) / MEMBERS, min(max(prior.grain, 0.25), 1.5)
    value = -((math.log(strong) / loose) ** 2) / 2
    for m in range(len(x)):
        off[m] -= level
        by = -masses[m] / strong * (total(counts) + math.log(strong) / loose**2)
        rise = 1 / (1 + math.exp(-x[m]))
        log_by_x = prior.grain * rise / masses[m]
        value += math.log(log_by_x) - off[m] ** 2 / 2
        by_x[m] += (by + counts[m] - off[m] / prior.mass_sd - 1) * log_by_x + 1 - rise
    return value


@inlined
def _slopes_prior(x: Array, z: Array, prior: Prior, by_z: Array, by_x: Array) -> float:
    """The log prior of the coordinates x of the slopes z. It also carries ``by_z`` back to them."""
    p, small, wide = len(z), prior.small, prior.wide
    eta, level, room = np.empty(p), 0.0, DEGREES * prior.spread**2
    for j in range(p):
        eta[j] = math.asinh(z[j] / small[j])
        level += eta[j] / p
    for j in range(p):
        room += (eta[j] - level) ** 2
    off, degrees = (level - prior.level) / prior.level_sd, DEGREES + p - 1
    value = -(off**2 + degrees * math.log(room)) / 2
    for j in range(p):
        z_by_x = small[j] * math.cosh(x[j]) / math.cosh(z[j] / wide[j])
        z_by_eta = math.sqrt(small[j] ** 2 + z[j] ** 2)
        value += math.log(z_by_x / z_by_eta)
        by_eta = -off / prior.level_sd / p - degrees * (eta[j] - level) / room - z[j] / z_by_eta
        by = by_z[j] + by_eta / z_by_eta - math.tanh(z[j] / wide[j]) / wide[j]
        by_x[j] += by * z_by_x + math.tanh(x[j])
    return value


@inlined
def _through_margin(
    data: Data, vote: float, slopes: Array, by_scores: Array, by_own: Array
) -> float:
    """Carry the slopes of a column's scores and terms back to its own parameters and the blend."""
    design, split, by_blend = data.design, data.split, 0.0
    for m in range(len(by_own) + 1):
        kind = int(m >= split) + max(m + 1 - design.shape[1], 0)
        total = 0.0
        for i in range(len(by_scores)):
            by = by_scores[i] * slopes[i, 0, kind] + vote * slopes[i, 1, kind]
            total += by * design[i, m] if kind < 2 else by
        if kind < 3:
            by_own[m] += total
        else:
            by_blend = total
    return by_blend


@compiled
def log_posterior(target: Posterior, points: Array) -> tuple[Array, Array]:
    """The log posterior, up to a constant, and its gradient at each row of ``points``."""
    values, gradients = np.empty(len(points)), np.empty(points.shape)
    for i in range(len(points)):
        values[i] = _log_posterior(points[i], target, gradients[i])
    return values, gradients


@inlined
def _log_posterior(point: Array, target: Posterior, gradient: Array) -> float:
    data, prior, work = target
    (d, n), value = data.values.shape, 0.0
    for m in range(len(point)):
        gradient[m] = (prior.mean[m] - point[m]) / prior.sd[m] ** 2
        value += gradient[m] * (point[m] - prior.mean[m]) / 2
    first = MODES + prior.modes.shape[1]
    last = first + d - 1
    start = last + prior.blends
    width = (len(point) - start) // d
    scores, by_scores, slopes = np.zeros((d, n)), np.zeros((d, n)), np.zeros((d, n, 2, 4))
    for j in range(d):
        if width:
            own = point[start + j * width : start + (j + 1) * width]
            blend = 1 / (1 + math.exp(-point[last + j % prior.blends]))
            value += data.votes[j] * score_column(
                data.values[j],
                data.censored[j],
                j < d - 1,
                data.design,
                data.split,
                own,
                prior.most_blend * blend,
                scores[j],
                slopes[j],
            )
        else:
            for i in range(n):
                scores[j, i] = 0.0 if math.isnan(data.values[j, i]) else data.values[j, i]

    z, by_z = np.empty(d - 1), np.empty(d - 1)
    for j in range(d - 1):
        z[j] = prior.wide[j] * math.asinh(
            prior.small[j] / prior.wide[j] * math.sinh(point[first + j])
        )
    masses, counts = np.empty(MEMBERS), np.zeros(MEMBERS)
    _set_shares(point[SHARES:MODES], prior, work[0].shares, masses)
    value += _dependence(point, z, scores, target, gradient, by_z, by_scores, counts)
    value += _shares_prior(point[SHARES:MODES], masses, prior, counts, gradient[SHARES:MODES])
    value += _slopes_prior(point[first:last], z, prior, by_z, gradient[first:last])

    for j in range(d if width else 0):
        by_own = gradient[start + j * width : start + (j + 1) * width]
        by_blend = _through_margin(data, data.votes[j], slopes[j], by_scores[j], by_own)
        blend = 1 / (1 + math.exp(-point[last + j % prior.blends]))
        gradient[last + j % prior.blends] += by_blend * prior.most_blend * blend * (1 - blend)
        if prior.blends > 1:
            continue
        apart = point[start + (j + 1) * width - 1] - point[SHAPE]
        room = SHAPE_DEGREES * prior.tie[j] ** 2 + apart**2
        value -= (SHAPE_DEGREES + 1) / 2 * math.log(room)
        by_own[-1] -= (SHAPE_DEGREES + 1) * apart / room
        gradient[SHAPE] += (SHAPE_DEGREES + 1) * apart / room
    return value
