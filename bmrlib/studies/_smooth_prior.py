"""Draws from the prior of the likelihood estimator."""

import numpy as np
from numpy.typing import ArrayLike

from bmrlib import _arguments as check
from bmrlib._arguments import Seed
from bmrlib._estimators.likelihood import prior as smooth
from bmrlib._laws.bernstein import Bernstein


def draw_smooth_prior(
    count: int, z: ArrayLike, *, roughness: float | None = None, rng: Seed = None
) -> list[Bernstein]:
    """Draw laws from the prior that ``method="likelihood"`` would use.

    Parameters
    ----------
    count : int
        The number of laws.
    z : array_like, shape (n, 2)
        Unit Fréchet pairs. Only the spread of their angles is used, to set the prior's scale.
    roughness : float, optional
        Holds the roughness at this value. By default each law draws its own.
    rng : int or Generator, optional

    Returns
    -------
    list of Bernstein

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.5).sample(100, rng=0)
    >>> [1 < law.extremal_coefficient() < 2 for law in studies.draw_smooth_prior(2, z, rng=0)]
    [True, True]
    """
    z, rng = check.positive("z", z), check.generator(rng)
    if z.ndim != 2 or z.shape[1] != 2:
        raise ValueError(f"z must have shape (n, 2), but has shape {z.shape}.")
    spread = smooth.angle_spread(np.log(z[:, 0] / z[:, 1]))
    prior = smooth.make_prior(smooth.adapted_order(spread), spread)
    count = check.integer("count", count, 1)
    check.fits_in_memory(8 * count * len(prior.offset), f"Drawing {count:,} laws", "Lower count.")
    sizes = rng.gamma(smooth.ROUGHNESS_SHAPE, 1 / smooth.ROUGHNESS_RATE, count)
    if roughness is not None:
        sizes[:] = check.positive("roughness", roughness)
    coefficients = rng.standard_normal((count, prior.basis.shape[1]))
    coefficients[:, : -smooth.ATOMS] *= sizes[:, None]
    return [Bernstein(row, indices=prior.indices) for row in prior.weights(coefficients)]
