"""The logistic law in any dimension, with its exact quantile and its asymptote."""

from collections.abc import Sequence

from mpmath import mp

from bmrlib.derivations._law import Block, Law
from bmrlib.derivations._precision import Real, point, positive, precise, probability


class Logistic(Law):
    """The logistic law, V = (Σ z^(-1/α))^α. The dimension is that of the point given.

    Parameters
    ----------
    alpha : number
        In (0, 1]. Dependence is perfect in the limit 0 and absent at 1.

    Examples
    --------
    >>> law = derivations.Logistic(alpha=0.5)
    >>> y = law.conditional_quantile(0.9, x=10)
    >>> print(derivations.conditional_cdf(law.cdf, y, x=10))
    0.9
    >>> print(law.asymptote(0.5)[0])
    0.769800358919501
    """

    @precise
    def __init__(self, alpha: Real) -> None:
        self.alpha = positive("alpha", alpha)
        if self.alpha > 1:
            raise ValueError(f"alpha must lie in (0, 1], but got {alpha}.")

    def _sum(self, z: Sequence[Real]) -> Real:
        return mp.fsum(value ** (-1 / self.alpha) for value in z)

    def _exponent(self, z: Sequence[Real]) -> Real:
        return self._sum(z) ** self.alpha

    def _exponent_derivative(self, block: Block, z: Sequence[Real]) -> Real:
        a = self.alpha
        factors = ((j - a) / a * z[i] ** (-1 / a - 1) for j, i in enumerate(block))
        return mp.fprod(factors) * self._sum(z) ** (a - len(block))

    def _tails(self, x: Real, y: Real) -> tuple[Real, Real]:
        a = self.alpha
        return (1 + (x / y) ** (1 / a)) ** (a - 1), (1 + (y / x) ** (1 / a)) ** (a - 1)

    @precise
    def angular_density(self, *w: Real) -> Real:
        """The angular density at a point of the simplex, given by all its coordinates."""
        return -self._exponent_derivative(tuple(range(len(w))), point("w", w)) / len(w)

    @precise
    def conditional_cdf(self, y: Real, x: Real) -> Real:
        """G(y | x) for one covariate, in the form of Example 1 of the paper."""
        x, y, a = positive("x", x), positive("y", y), self.alpha
        return self.cdf(x, y) * self._sum((x, y)) ** (a - 1) * x ** (1 - 1 / a) * mp.exp(1 / x)

    @precise
    def conditional_quantile(self, q: Real, x: Real) -> Real:
        """The regression line for one covariate, through the Lambert W function."""
        q, x, a = probability("q", q), positive("x", x), self.alpha
        if a == 1:
            return -1 / mp.log(q)
        k = a / (1 - a)
        s = x / k * mp.lambertw(k / x * mp.exp(k / x) * q**-k)
        return x * (s ** (1 / a) - 1) ** -a

    @precise
    def asymptote(self, q: Real, *, printed: bool = False) -> tuple[Real, Real, Real]:
        """The coefficients (γ, β, δ) of the expansion γ + βx + δ/x of a regression line.

        With ``printed=True`` the intercept γ is that of the arXiv text, which is wrong.
        """
        q, a = probability("q", q), self.alpha
        if a == 1:
            return -1 / mp.log(q), mp.zero, mp.zero
        k = a / (1 - a)
        m, big = q**-k, q ** (1 / (a - 1))
        common = k * (big - 1) ** (-a - 1) * big
        gamma = common * (m - 1)
        delta = k * gamma * ((m - 1) * (a * big + 1) / (2 * a * (big - 1)) - m)
        return common * (q**k - 1) if printed else gamma, (big - 1) ** -a, delta
