"""Weighting a fit's draws by the covariates that a question is about.

To see x is to learn about the margins: p(θ | data, x) ∝ f(x | θ) p(θ | data). Inside the record
that changes little. Beyond it, it removes the draws under which x is all but impossible, and which
would therefore forecast a huge response.
"""

import numpy as np
from numpy.typing import NDArray

from bmrlib._core.arguments import Array
from bmrlib._core.errors import FarOutWarning, warn
from bmrlib._fit.questions.converter import ScaleConverter

# Fewer effective draws than this draw a warning, unless they are over this share of all.
_FEW, _FEW_SHARE = 50, 0.05
# So many of the largest weights are made equal, so that no band rests on one draw.
_CAPPED = 10


class Weighting:
    """The weights for one question, in which the covariates equal ``x`` (n, p) or are ``above``."""

    def __init__(self, converter: ScaleConverter, x: Array, *, above: bool = False) -> None:
        self._converter, self._x, self._above, self._warned = converter, x, above, False

    def of(self, cases: slice) -> Array | None:
        """Weights (S, m) that sum to 1 for each of some cases, or None if all draws count alike."""
        converter, x = self._converter[cases], self._x[cases]
        if not converter.fitted.weighted:
            return None
        logs = converter.log_likelihood(x, above=self._above)
        effective = effective_draws(np.exp(logs - logs.max(axis=0)))
        if not self._warned and effective.min() < min(_FEW, _FEW_SHARE * len(logs)):
            self._warned, case = True, ", ".join(f"{v:g}" for v in x[effective.argmin()][:8])
            warn(
                f"x = {case}{', …' * (x.shape[1] > 8)} is so far out that only about "
                f"{effective.min():.0f} of the {len(logs):,} draws make it plausible, too few to "
                "rely on the answer or its band. Check the values, and if they are right, fit "
                f"with more draws{' or fewer covariates' * (x.shape[1] > 1)}.",
                FarOutWarning,
            )
        cap = np.sort(logs, axis=0)[-min(_CAPPED, len(logs))]
        weights = np.exp(np.minimum(logs - cap, 0))
        return weights / weights.sum(axis=0)


def effective_draws(weights: Array) -> Array:
    """How many equally weighted draws are worth as much, for each column of ``weights``."""
    return weights.sum(axis=0) ** 2 / np.sum(weights**2, axis=0)


def resampled(weights: Array, count: int, offset: float) -> NDArray[np.intp]:
    """``count`` rising numbers of draws, each in proportion to its weight, on the first axis."""
    reached = np.floor(count * np.cumsum(weights, axis=0) + offset).astype(int).clip(0, count)
    reached[-1] = count
    copies = np.diff(reached, axis=0, prepend=0).reshape(len(weights), -1).T
    numbers = np.repeat(np.tile(np.arange(len(weights)), len(copies)), copies.ravel())
    return numbers.reshape(-1, count).T.reshape(count, *weights.shape[1:])


def reweighted(draws: Array, weights: Array | None) -> Array:
    """Equally likely values (S, k, n) with the law that ``weights`` (S, n) give to ``draws``.

    The draw of rank r becomes the mean of the r-th slice of probability 1/S. So the result has the
    weighted mean, is smooth in x, and equals ``draws`` if the weights are equal.
    """
    if weights is None:
        return draws
    count, order = len(draws), np.argsort(draws, axis=0)
    values, weights = np.sort(draws, axis=0), np.take_along_axis(weights[:, None], order, 0)
    sums = np.cumsum(weights * np.where(weights > 0, values, 0), axis=0)
    # The draw in which each slice but the last ends, and how much of its weight lies beyond.
    ending = resampled(weights, count, 0.0)[:-1]
    value, reached, total = (
        np.take_along_axis(part, ending, 0) for part in (values, weights.cumsum(axis=0), sums)
    )
    total -= value * (reached - np.arange(1, count)[:, None, None] / count)
    means = count * np.diff(total, axis=0, prepend=0, append=sums[-1:])
    result = np.empty_like(draws)
    np.put_along_axis(result, order, means.clip(values[0], values[-1]), 0)
    return result
