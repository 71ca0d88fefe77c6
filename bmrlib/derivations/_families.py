"""The Hüsler–Reiss and Coles–Tawn laws, with their conditionals in the paper's long forms."""

from mpmath import mp

from bmrlib.derivations._law import Law, beta_cdf, pair
from bmrlib.derivations._precision import Real, positive, precise


class HuslerReiss(Law):
    """The bivariate Hüsler–Reiss law.

    Parameters
    ----------
    lam : number
        Above zero. Dependence is perfect in the limit 0 and absent in the limit ∞.

    Examples
    --------
    >>> law = derivations.HuslerReiss(lam=0.5)
    >>> definition = derivations.conditional_cdf(law.cdf, y=3, x=2)
    >>> derivations.agreement(law.conditional_cdf(y=3, x=2), definition) > 45
    True
    """

    @precise
    def __init__(self, lam: Real) -> None:
        self.lam = positive("lam", lam)

    def _score(self, x: Real, y: Real) -> Real:
        return self.lam + mp.log(y / x) / (2 * self.lam)

    def _tails(self, x: Real, y: Real) -> tuple[Real, Real]:
        return mp.ncdf(self._score(x, y)), mp.ncdf(self._score(y, x))

    @precise
    def angular_density(self, *w: Real) -> Real:
        """The angular density at the point ``(w, 1 - w)``."""
        u, v = pair("w", w)
        return mp.npdf(self._score(u, v)) / (4 * self.lam * u**2 * v)

    @precise
    def conditional_cdf(self, y: Real, x: Real) -> Real:
        """G(y | x) in the form of Example 2 of the paper. Its two normal densities cancel."""
        x, y = positive("x", x), positive("y", y)
        densities = mp.npdf(self._score(x, y)) - x / y * mp.npdf(self._score(y, x))
        bracket = mp.ncdf(self._score(x, y)) + densities / (2 * self.lam)
        return bracket * self.cdf(x, y) * mp.exp(1 / x)


class ColesTawn(Law):
    """The bivariate Coles–Tawn law.

    Parameters
    ----------
    alpha, beta : number
        Above zero. Dependence grows with each; the law is symmetric only if they are equal.

    Examples
    --------
    >>> law = derivations.ColesTawn(alpha=0.5, beta=3)
    >>> print(law.conditional_cdf(y=3, x=2), law.conditional_cdf(y=3, x=2, printed=True))
    0.757144297526671 0.189286074381668
    """

    @precise
    def __init__(self, alpha: Real, beta: Real) -> None:
        self.alpha, self.beta = positive("alpha", alpha), positive("beta", beta)

    def _tails(self, x: Real, y: Real) -> tuple[Real, Real]:
        a, b = self.alpha, self.beta
        return beta_cdf(b * y, a * x, b, a + 1), beta_cdf(a * x, b * y, a, b + 1)

    @precise
    def angular_density(self, *w: Real) -> Real:
        """The angular density at the point ``(w, 1 - w)``."""
        (u, v), a, b = pair("w", w), self.alpha, self.beta
        total = a * u + b * v
        kernel = (a * u / total) ** a * (b * v / total) ** b / (u * v * total)
        return (a + b) / (2 * mp.beta(a, b)) * kernel

    @precise
    def conditional_cdf(self, y: Real, x: Real, *, printed: bool = False) -> Real:
        """G(y | x) in the form of Example 3 of the paper. Its two beta densities cancel.

        With ``printed=True`` the result keeps the stray factor x⁻² of the arXiv text.
        """
        x, y, a, b = positive("x", x), positive("y", y), self.alpha, self.beta

        def beta_pdf(r: Real, s: Real) -> Real:
            total = a * x + b * y
            return (a * x / total) ** (r - 1) * (b * y / total) ** (s - 1) / mp.beta(r, s)

        densities = (a + 1) * b * beta_pdf(a + 2, b + 1)
        densities -= x / y * a * (b + 1) * beta_pdf(a + 1, b + 2)
        bracket = self._tails(x, y)[0] + densities / ((a + b + 2) * (a + b + 1))
        return bracket * self.cdf(x, y) * mp.exp(1 / x) / (x**2 if printed else 1)
