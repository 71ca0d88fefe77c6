"""What every extreme-value law derives from its exponent measure V."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence

from mpmath import mp

from bmrlib.derivations._definitions import integrate
from bmrlib.derivations._precision import Real, point, positive, precise

Block = tuple[int, ...]


def partitions(d: int) -> Iterator[tuple[Block, ...]]:
    """Every way to split the variables 0, ..., d - 1 into non-empty blocks.

    Examples
    --------
    >>> list(derivations.partitions(2))
    [((0,), (1,)), ((0, 1),)]
    """
    if not isinstance(d, int) or d < 0:
        raise ValueError(f"d must be a whole number of at least 0, but is {d!r}.")
    if d == 0:
        yield ()
        return
    for blocks in partitions(d - 1):
        yield (*blocks, (d - 1,))
        for i, block in enumerate(blocks):
            yield (*blocks[:i], (*block, d - 1), *blocks[i + 1 :])


def beta_cdf(s: Real, t: Real, a: Real, b: Real) -> Real:
    """The Beta(a, b) distribution function at s / (s + t)."""
    # mpmath's series is slow beyond 1/2, so the complement is summed there.
    if s > t:
        return 1 - beta_cdf(t, s, b, a)
    # Unlike the series of mpmath's betainc, this one does not alternate when b is large.
    u, v = s / (s + t), t / (s + t)
    return u**a * v**b * mp.hyp2f1(a + b, 1, a + 1, u, maxterms=10**6) / (a * mp.beta(a, b))


def pair(name: str, z: Sequence[Real]) -> list[Real]:
    """The two coordinates of a bivariate point."""
    if len(z) != 2:
        raise ValueError(f"{name} must have two coordinates for this law, but has {len(z)}.")
    return point(name, z)


class Law(ABC):
    """An extreme-value law with unit Fréchet margins.

    With one covariate the tail integrals P and Q and the angular density h give everything.
    """

    @abstractmethod
    def _tails(self, x: Real, y: Real) -> tuple[Real, Real]:
        """P and Q at the angle x / (x + y)."""

    @abstractmethod
    def angular_density(self, *w: Real) -> Real:
        """The angular density at a point of the simplex, given by all its coordinates."""

    def _exponent(self, z: Sequence[Real]) -> Real:
        x, y = pair("z", z)
        if mp.isinf(x) or mp.isinf(y):
            return 1 / x + 1 / y
        upper, lower = self._tails(x, y)
        return upper / x + lower / y

    def _exponent_derivative(self, block: Block, z: Sequence[Real]) -> Real:
        x, y = pair("z", z)
        if len(block) == 2:
            return -2 * self.angular_density(x / (x + y), y / (x + y)) / (x + y) ** 3
        return -self._tails(x, y)[block[0]] / z[block[0]] ** 2

    @precise
    def cdf(self, *z: Real) -> Real:
        """The distribution function G = exp(-V), covariates first and response last."""
        return mp.exp(-self._exponent(point("z", z)))

    @precise
    def pdf(self, *z: Real) -> Real:
        """The density, as a sum over the partitions of the variables."""
        at = point("z", z)
        terms = (
            mp.fprod(-self._exponent_derivative(block, at) for block in blocks)
            for blocks in partitions(len(at))
        )
        return self.cdf(*at) * mp.fsum(terms)

    @precise
    def conditional_pdf(self, y: Real, x: Real | Iterable[Real]) -> Real:
        """The density of Y given X = x: the partition sum over its integral in y."""
        at = point("x", x)
        return self.pdf(*at, y) / integrate(lambda t: self.pdf(*at, t), [0, min(at), mp.inf])

    @precise
    def conditional_cdf(self, y: Real, x: Real) -> Real:
        """G(y | x) = P exp{(1 - P)/x - Q/y}, for one covariate."""
        x, y = positive("x", x), positive("y", y)
        upper, lower = self._tails(x, y)
        return upper * mp.exp((1 - upper) / x - lower / y)

    @precise
    def slope(self, y: Real, x: Real) -> Real:
        """The slope of the regression line through (x, y), by the implicit function theorem."""
        x, y = positive("x", x), positive("y", y)
        upper, lower = self._tails(x, y)
        joint = -self._exponent_derivative((0, 1), (x, y)) / upper
        return ((1 - upper) / x**2 + x * y * joint) / (lower / y**2 + x**2 * joint)
