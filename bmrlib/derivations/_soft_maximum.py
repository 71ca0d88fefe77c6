"""The soft-maximum approximation to perfect dependence."""

from collections.abc import Iterable

from mpmath import mp

from bmrlib.derivations._precision import Real, point, positive, precise


class SoftMaximum:
    """Perfect dependence, smoothed: G = (Σ exp(N/z))^(-1/N), in the dimension of the point given.

    With ``printed=True`` each method returns the formula of the arXiv text. Its density lacks a
    factor N in the exponent, and its conditional law is divided by the wrong margin.

    Parameters
    ----------
    sharpness : number
        N, above zero. Perfect dependence is the limit N → ∞.

    Examples
    --------
    >>> law = derivations.SoftMaximum(sharpness=10)
    >>> definition = derivations.conditional_cdf(law.cdf, y=3, x=[2, 4])
    >>> derivations.agreement(law.conditional_cdf(y=3, x=[2, 4]), definition) > 45
    True
    """

    @precise
    def __init__(self, sharpness: Real) -> None:
        self.sharpness = positive("sharpness", sharpness)

    def _sum(self, z: Iterable[Real]) -> Real:
        return mp.fsum(mp.exp(self.sharpness / value) for value in z)

    def _margin(self, x: list[Real], printed: bool) -> Real:
        # At y = ∞ the response's term is exp(0) = 1, not 0.
        return self._sum(x if printed else [*x, mp.inf])

    @precise
    def cdf(self, *z: Real) -> Real:
        """The smoothed distribution function. Its total mass is d^(-1/N), a little under 1."""
        return self._sum(point("z", z)) ** (-1 / self.sharpness)

    @precise
    def pdf(self, *z: Real, printed: bool = False) -> Real:
        """The derivative of ``cdf`` once in each variable."""
        (*x, y), n = point("z", z), self.sharpness
        factors = mp.fprod((1 + i * n) / value**2 for i, value in enumerate(x, 1)) / y**2
        exponent = n / y + (1 if printed else n) * mp.fsum(1 / value for value in x)
        return factors * mp.exp(exponent) * self._sum([*x, y]) ** (-1 / n - len(z))

    @precise
    def conditional_pdf(self, y: Real, x: Real | Iterable[Real], *, printed: bool = False) -> Real:
        """The density of Y given X = x."""
        y, x, n = positive("y", y), point("x", x), self.sharpness
        hazard = (1 + len(x) * n) / y**2 * mp.exp(n / y) / self._sum([*x, y])
        return hazard * self.conditional_cdf(y, x, printed=printed)

    @precise
    def conditional_cdf(self, y: Real, x: Real | Iterable[Real], *, printed: bool = False) -> Real:
        """P(Y ≤ y | X = x)."""
        y, x = positive("y", y), point("x", x)
        return (self._sum([*x, y]) / self._margin(x, printed)) ** (-1 / self.sharpness - len(x))
