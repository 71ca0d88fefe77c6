"""The exact law of Dirichlet mixtures, eq. several-exact, with arguments as in ``Laws``.

One law at one x is solved directly. Many laws at the same x share a table of the basis functions'
integrals, which are linear in the weights. Their quantiles are interpolated from a lattice in
log y. Any that might be out by a relative 1e-6 gets a finer lattice, and failing that is solved
directly after all.
"""

from collections.abc import Callable

import numpy as np

from bmrlib._core.arguments import Array
from bmrlib._core.compile import compiled, interruptible
from bmrlib._core.laws import of_laws, require_few_covariates
from bmrlib._paper.basis import Integers, by_response, same_cases
from bmrlib._paper.several.events import Events, events, log_hazards
from bmrlib._paper.several.integrals import UNDERFLOW, Integrands, beyond, gamma_ranges, integrands

# Of n variables, the partitions take 3^n steps, and the ways to exceed them all take 4^n.
_MOST_VARIABLES = 10
_MOST_ABOVE = 6
_FEW = 8  # Up to so many laws are solved one by one, which is quicker than a table.
_CHUNK = 32  # values of y tabulated at a time
_STENCIL = 14  # lattice points in one interpolation
_TOLERANCE = 1e-6  # in log y


def cdf(indices: Integers, weights: Array, y: Array, x: Array) -> Array:
    """Pr(Y ≤ y | X = x), as (S, n)."""
    return np.exp(-_answers(_Section.hazard, indices, weights, y, x))


def quantile(indices: Integers, weights: Array, q: Array, x: Array, above: bool = False) -> Array:
    """Quantiles (S, n) of Y given X = x or, if ``above``, X > x."""
    reach = x.sum(axis=-1) / (1 - q) if above else None
    return np.exp(_answers(_Section.log_quantile, indices, weights, q, x, reach))


def survival(indices: Integers, weights: Array, z: Array) -> Array:
    """Pr(Z > z), as (S, n)."""
    return _answers(_Section.survival, indices, weights, z[..., -1], z[..., :-1], z[..., -1])


@interruptible()
def exponent(indices: Integers, weights: Array, z: Array) -> Array:
    """V(z), as (S, n)."""
    out = np.empty((len(weights), z.shape[1]))
    for s, n in np.ndindex(z.shape[:2]):
        # A coordinate this much larger than the smallest adds nothing in double precision.
        kept = z[s, n] < 1e18 * z[s, n].min()
        columns, singles = np.argsort(~kept, kind="stable"), 2 ** np.arange(kept.sum())
        terms = integrands(z[s, n, kept], indices[:, columns], singles)
        laws = slice(None) if len(z) == 1 else s
        out[laws, n] = weights[laws] @ terms.totals()[0] * np.exp(terms.log_scale[0])
    return out


@interruptible()
def logpdf(indices: Integers, weights: Array, z: Array) -> Array:
    """The log density (S, n) at the points ``z`` (n, d)."""
    _require_few(z.shape[1], "The density", "Use cdf or angular_density.")
    out, rows = np.empty((len(weights), len(z))), np.zeros(len(indices), np.int64)
    for s, n in np.ndindex(out.shape):
        terms = integrands(z[n], indices, np.arange(1, 2 ** z.shape[1]), None, (weights[s], rows))
        totals = terms.totals().T
        given = events(totals, terms.log_scale, False)
        out[s, n] = given.log_total[0] - np.log(z[n]).sum() - totals[0, 0] * given.factors[0, 0]
    return out


def _require_few(count: int, what: str, remedy: str) -> None:
    if count > _MOST_VARIABLES:
        raise ValueError(
            f"{what} is a sum over the partitions of {count} variables, and the limit is "
            f"{_MOST_VARIABLES}. {remedy}"
        )


@interruptible()
def _answers(
    question: Callable[..., Array],
    indices: Integers,
    weights: Array,
    values: Array,
    x: Array,
    reach: Array | None = None,
) -> Array:
    """A method of ``_Section`` at each case. With ``reach``, the largest y, it is given X > x."""
    if reach is not None:
        require_few_covariates(x.shape[-1], _MOST_ABOVE)
    _require_few(x.shape[-1], "The exact law", "Use law='approximate'.")
    indices, weights = by_response(indices, weights)
    out = np.empty((len(weights), x.shape[1]))
    for cases, point in same_cases(x):
        at, far = values[:, cases], None if reach is None else float(reach[:, cases].max())
        found = np.full((len(weights), len(cases)), np.nan)
        if len(point) == 1 and len(weights) > _FEW:
            found[:] = question(_Section(point[0], indices, weights, far), at)
        for s in np.flatnonzero(np.isnan(found).any(axis=1)).tolist():
            law, left = slice(s, s + 1), np.isnan(found[s])
            section = _Section(point[s % len(point)], indices, weights[law], far)
            found[law, left] = question(section, of_laws(at, law)[:, left])
        out[:, cases] = found
    return out


class _Section:
    """Laws (S, m) at one x, as functions of y. NaN marks what must be done law by law."""

    def __init__(self, x: Array, indices: Integers, weights: Array, reach: float | None) -> None:
        self._given = x, indices, weights, reach
        masks, shapes = np.arange(1, 2 ** len(x)), indices[:, -1]
        if len(weights) == 1:
            # A row of the integrals holds all the basis functions with one index of the response.
            first = np.ones(len(shapes), bool)
            first[1:] = shapes[1:] > shapes[:-1]
            rows, self._shapes = first.cumsum() - 1, shapes[first]
            self._terms = integrands(x, indices, masks, reach, (weights[0], rows))
            self._weights = np.ones((1, len(self._shapes)))
        else:
            self._terms = integrands(x, indices, masks, reach)
            self._shapes, self._weights = shapes.copy(), weights
        totals = self._weights @ self._terms.totals().T
        self._ranges = gamma_ranges(int(indices[0].sum()))
        self._events = events(totals, self._terms.log_scale, reach is not None)
        self._usable = np.flatnonzero((totals >= UNDERFLOW).all(axis=1) | (reach is not None))

    def hazard(self, y: Array) -> Array:
        """−log G at ``y`` (·, n)."""
        if len(y) > 1:
            return np.full(y.shape, np.nan)
        parts = (np.log(y[0, first : first + _CHUNK]) for first in range(0, y.shape[1], _CHUNK))
        return np.exp(np.hstack([self._log_hazard(part, 1, self._usable) for part in parts]))

    def survival(self, y: Array) -> Array:
        return -np.expm1(-self.hazard(y)) * np.exp(self._events.log_total[:, None])

    def log_quantile(self, q: Array) -> Array:
        """The log y at which log(−log G) falls to each target."""
        targets, (x, indices, weights, reach) = np.log(-np.log(q)), self._given
        if len(weights) == 1:
            start = max(np.log(x).mean(), 0.0)
            return _solve(self._terms, self._shapes, self._ranges, self._events, targets, start)
        # 1. Solve the first law at the outer levels, to see where the lattice is needed.
        levels, step = np.array([[q.min(), q.max()]]), self._terms.step
        guess = _Section(x, indices, weights[:1], reach).log_quantile(levels)[0]
        # 2. Tabulate every law there, and interpolate where each crosses its targets.
        first, table = self._spanning(targets, *np.rint(guess / step).astype(int))
        found = _interpolate(table, targets, _TOLERANCE / step)
        # 3. Where the interpolation may be too rough, try again with half the step.
        unsure = np.isnan(found) & np.isin(np.arange(len(found)), self._usable)[:, None]
        if unsure.any():
            laws, missed = np.nonzero(unsure)[0], np.broadcast_to(targets, found.shape)[unsure]
            finer = self._halved(first, table, laws, missed)
            found[unsure] = _interpolate(finer, missed[:, None], 2 * _TOLERANCE / step)[:, 0] / 2
        return (first + found) * step

    def _halved(self, first: int, table: Array, laws: Integers, targets: Array) -> Array:
        """Rows ``laws`` of the lattice with half the step, filled in near where each crosses."""
        finer = table[laws].repeat(2, axis=1)
        crossing = (table[laws] > targets[:, None]).sum(axis=1)
        # Half a stencil on either side of the crossing is a quarter of one in the old steps.
        reach = _STENCIL // 4 + 1
        low, high = crossing - 1 - reach, crossing + reach
        for start in range(low.min(), high.max(), _CHUNK):
            near = (low < start + _CHUNK) & (high > start)
            if near.any():
                left, right = max(low[near].min(), start), min(high[near].max(), start + _CHUNK)
                between = self._lattice(first + left + 0.5, right - left, np.unique(laws[near]))
                finer[near, 2 * left + 1 : 2 * right : 2] = between[laws[near]]
        return finer

    def _spanning(self, targets: Array, first: int, last: int) -> tuple[int, Array]:
        """The first node and log hazards of a lattice, widened until it holds every answer."""
        half = _STENCIL // 2
        first, last = first - half - 2, last + half + 3
        parts = [self._lattice(first, last - first, self._usable)]
        while len(laws := np.flatnonzero(parts[0][:, half - 1] <= targets.max(axis=1))):
            first -= _CHUNK
            parts.insert(0, np.nan_to_num(self._lattice(first, _CHUNK, laws), nan=1e9))
        while len(laws := np.flatnonzero(parts[-1][:, -half] > targets.min(axis=1))):
            parts.append(np.nan_to_num(self._lattice(last, _CHUNK, laws), nan=-1e9))
            last += _CHUNK
        return first, np.hstack(parts)

    def _lattice(self, first: float, count: int, laws: Integers) -> Array:
        starts = np.arange(0, count, 4 * _CHUNK)
        parts = zip((first + starts) * self._terms.step, np.diff(starts, append=count), strict=True)
        return np.hstack([self._log_hazard(np.array([start]), n, laws) for start, n in parts])

    def _log_hazard(self, starts: Array, count: int, laws: Integers) -> Array:
        """As (S, ·), at ``count`` lattice points from each log y, and NaN for the other laws."""
        terms, lines = self._terms, len(self._terms.values)
        table = np.empty((len(starts), count, lines, len(self._shapes)))
        for start, part in zip(starts, table, strict=True):
            beyond(terms, self._shapes, self._ranges, start, part)
        log_y = (starts[:, None] + terms.step * np.arange(count)).ravel()
        weights = self._weights if len(laws) == len(self._weights) else self._weights[laws]
        beyond_y = weights @ table.reshape(-1, len(self._shapes)).T
        out = np.full((len(self._weights), len(log_y)), np.nan)
        out[laws] = log_hazards(self._events, laws, beyond_y.reshape(-1, len(log_y), lines), log_y)
        return out


@compiled
def _interpolate(table: Array, targets: Array, tolerance: float) -> Array:
    """Where each decreasing row crosses its targets, as a fractional column, or NaN if unsure."""
    out, half = np.empty((len(table), targets.shape[1])), _STENCIL // 2
    newton = np.empty(_STENCIL)
    for s in range(len(table)):
        for i in range(targets.shape[1]):
            target, low, high = targets[s % len(targets), i], half - 1, table.shape[1] - half
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if table[s, middle] > target else (low, middle)
            for j in range(_STENCIL):
                newton[j] = table[s, high - half + j] - target
            u = newton[half - 1] / (newton[half - 1] - newton[half])
            for k in range(1, _STENCIL):
                for j in range(_STENCIL - 1, k - 1, -1):
                    newton[j] = (newton[j] - newton[j - 1]) * (1.0 / k)
            for _ in range(4):
                value = slope = 0.0
                for j in range(_STENCIL - 1, -1, -1):
                    slope = slope * (u + half - 1 - j) + value
                    value = value * (u + half - 1 - j) + newton[j]
                u = min(max(u - value / min(slope, -1e-300), 0.0), 1.0)
            # The error is estimated by the terms of highest degree, at the centre of the cell.
            error = abs(newton[-1]) + abs(newton[-2] + (half - 0.5) * newton[-1]) / half
            for j in range(1, half):
                error *= (j - 0.5) * (j + 0.5)
            out[s, i] = low + u if error + abs(value) < -slope * tolerance else np.nan
    return out


@compiled
def _solve(
    terms: Integrands, shapes: Integers, ranges: Array, given: Events, targets: Array, log_y: float
) -> Array:
    """The secant method, with strides that double until it has a bracket, then kept inside it."""
    out, law, at = np.empty(targets.shape), np.zeros(1, np.int64), np.empty(1)
    table, beyond_y = (
        np.empty((1, len(terms.values), len(shapes))),
        np.empty((1, 1, len(terms.values))),
    )
    for i in range(targets.shape[1]):
        low, high, stride = -np.inf, np.inf, 2 * terms.step
        before, gap_before = np.nan, np.nan
        for iteration in range(201):
            beyond(terms, shapes, ranges, log_y, table)
            for b in range(len(terms.values)):
                at[0], beyond_y[0, 0, b] = log_y, table[0, b].sum()
            gap = log_hazards(given, law, beyond_y, at)[0, 0] - targets[0, i]
            low, high = (log_y, high) if gap > 0 else (low, log_y)
            secant = log_y - gap * (log_y - before) / (gap - gap_before)
            # A small gap is not enough, because the hazard may be nearly flat.
            if abs(secant - log_y) < 1e-8 and abs(gap) < 1e-7:
                log_y = secant
                break
            if high - low < 1e-12:
                break
            if iteration == 200:
                raise ValueError("No conditional quantile was found. Use a less extreme q or x.")
            before, gap_before = log_y, gap
            if high - low == np.inf:
                stride *= 2
                if low < secant < high and abs(secant - log_y) < stride and iteration < 8:
                    log_y = secant
                else:
                    log_y += stride if gap > 0 else -stride
            elif low < secant < high and (iteration < 8 or iteration % 2):
                log_y = secant
            else:
                log_y = (low + high) / 2
        out[0, i] = log_y
    return out
