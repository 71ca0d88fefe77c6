"""Bernstein polynomial angular densities, and the conditional laws that they induce."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, product

from mpmath import mp

from bmrlib.derivations._law import Law, beta_cdf
from bmrlib.derivations._precision import Real, number, point, positive, precise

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
