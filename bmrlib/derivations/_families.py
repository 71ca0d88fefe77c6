"""The closed forms of each family, which are checked against the definitions."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product

from mpmath import mp

from bmrlib.derivations._definitions import (
    Real,
    integrate,
    number,
    point,
    positive,
    precise,
    probability,
)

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


Index = tuple[int, ...]


def _mean_minimum(shapes: Sequence[int], rates: Sequence[Real]) -> Real:
    """The mean of the least of independent gamma variates with whole-number shapes."""
    total = mp.fsum(rates)
    return mp.fsum(
        mp.factorial(sum(counts))
        / total ** (sum(counts) + 1)
        * mp.fprod(r**n / mp.factorial(n) for r, n in zip(rates, counts, strict=True))
        for counts in product(*map(range, shapes))
    )


class Bernstein(Law):
    """The law whose angular density is a mixture of Dirichlet densities of one order J.

    The distribution function, the angular density and the approximate conditional law exist in
    any dimension; the other methods need one covariate.

    Parameters
    ----------
    weights : mapping
        From d Dirichlet parameters, whole numbers that sum to J, to their weight. For d = 2,
        ``(0, J)`` and ``(J, 0)`` are point masses at the ends. The weights must sum to 1 and meet
        the mean constraint.

    Examples
    --------
    >>> law = derivations.Bernstein({(1, 4): 0.375, (3, 2): 0.375, (4, 1): 0.25})
    >>> definition = derivations.conditional_cdf(law.cdf, y=3, x=2)
    >>> derivations.agreement(law.conditional_cdf(y=3, x=2), definition) > 45
    True
    """

    @precise
    def __init__(self, weights: Mapping[Index, Real]) -> None:
        shapes = {(len(index), sum(index)) for index in weights}
        if len(shapes) != 1:
            raise ValueError("The keys of weights must all have the same length and the same sum.")
        self.dim, self.order = shapes.pop()
        if min(map(min, weights)) < (0 if self.dim == 2 else 1):
            raise ValueError("The keys of weights must be at least 1 (or 0, for one covariate).")
        self.weights = {index: number("weights", value) for index, value in weights.items()}
        if min(self.weights.values()) < 0:
            raise ValueError("weights must not be negative.")
        for i in range(self.dim):
            mean = mp.fsum(index[i] * value for index, value in self.weights.items()) / self.order
            if abs(mean * self.dim - 1) > 1e-12:
                raise ValueError(
                    f"weights must give each coordinate the mean 1/{self.dim}, "
                    f"but coordinate {i} has {mp.nstr(mean)}."
                )

    @classmethod
    @precise
    def from_logits(cls, logits: Iterable[Real], *, order: int, dim: int = 2) -> "Bernstein":
        """The law with these generalised logits for its free weights, in lexicographic order.

        The d weights next to the vertices are solved from the mean constraint.
        """
        indices = [a for a in product(range(1, order), repeat=dim) if sum(a) == order]
        free = [a for a in indices if max(a) < order - dim + 1]
        odds = [mp.exp(number("logits", value)) for value in logits]
        if not free or len(odds) != len(free):
            raise ValueError(
                f"logits must have one value for each free weight. Order {order} has {len(free)} "
                f"(it needs at least one), and {len(odds)} were given."
            )
        weights = {a: value / (dim + mp.fsum(odds)) for a, value in zip(free, odds, strict=True)}
        for i in range(dim):
            vertex = tuple(order - dim + 1 if j == i else 1 for j in range(dim))
            used = mp.fsum((a[i] - 1) * weights[a] for a in free)
            weights[vertex] = 1 / mp.mpf(dim) - used / (order - dim)
        return cls(dict(sorted(weights.items())))

    def _tails(self, x: Real, y: Real) -> tuple[Real, Real]:
        if self.dim != 2:
            raise ValueError("This needs one covariate. Use approximate_conditional_cdf for more.")
        upper = lower = mp.zero
        for (a, b), weight in self.weights.items():
            upper += weight * a * (beta_cdf(y, x, b, a + 1) if b else 1)
            lower += weight * b * (beta_cdf(x, y, a, b + 1) if a else 1)
        return 2 * upper / self.order, 2 * lower / self.order

    def _exponent(self, z: Sequence[Real]) -> Real:
        if self.dim == 2:
            return super()._exponent(z)
        if len(z) != self.dim:
            raise ValueError(f"z must have {self.dim} coordinates, but has {len(z)}.")
        # V is the mean of a maximum of gamma variates: inclusion and exclusion over their minima.
        finite = [i for i in range(self.dim) if mp.isfinite(z[i])]
        terms = (
            (-1) ** (size + 1) * weight * _mean_minimum([a[i] for i in part], [z[i] for i in part])
            for a, weight in self.weights.items()
            for size in range(1, len(finite) + 1)
            for part in combinations(finite, size)
        )
        return mp.fsum(terms) * self.dim / self.order

    def _kernels(self, z: list[Real]) -> dict[Index, Real]:
        """Each weight over its beta function, times the powers of the coordinates given."""
        return {
            index: weight
            * mp.gammaprod([self.order], index)
            * mp.fprod(value ** (a - 1) for value, a in zip(z, index, strict=False))
            for index, weight in self.weights.items()
            if min(index) > 0
        }

    @precise
    def angular_density(self, *w: Real) -> Real:
        """The angular density at a point of the simplex, given by all its coordinates."""
        if len(w) != self.dim:
            raise ValueError(f"w must have {self.dim} coordinates, but has {len(w)}.")
        return mp.fsum(self._kernels(point("w", w)).values())

    @precise
    def approximate_conditional_cdf(self, y: Real, x: Real | Iterable[Real]) -> Real:
        """The paper's approximation for large covariates, summed as a mixture of beta laws."""
        y, x = positive("y", y), point("x", x)
        if len(x) != self.dim - 1:
            raise ValueError(f"x must have {self.dim - 1} coordinates, but has {len(x)}.")
        below = total = mp.zero
        for index, kernel in self._kernels(x).items():
            a, b = index[-1], self.order + 1 - index[-1]
            mass = kernel * mp.fsum(x) ** -b * mp.beta(a, b)
            below += mass * beta_cdf(y, mp.fsum(x), a, b)
            total += mass
        return below / total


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
