"""Small functions that the averaged method's ``@compiled`` loops are built from.

A loop that calls the C library's exp, log or erfc takes one value at a time. These versions are
plain arithmetic, good to 1e-13, so a loop takes several rows at once. The vector functions stand in
for Numba's linear algebra, which compiles slowly.
"""

import math
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from bmrlib._core import compile as _compile
from bmrlib._core.arguments import Array

_FAST = {*_compile.REORDER, "arcp"}
compiled = _compile.compiled(fastmath=_FAST, no_cfunc_wrapper=True)
# A function that only compiled code calls needs no wrapper for Python, which is slow to compile.
_internal = partial(_compile.compiled, no_cfunc_wrapper=True, no_cpython_wrapper=True)
internal = _internal(fastmath=_FAST)
# A loop over the rows is vectorised only if all that it calls becomes part of it.
inlined = _internal(fastmath=_FAST, forceinline=True)


def _in_fours(coefficients: Array) -> tuple:
    return tuple(map(tuple, coefficients[::-1].reshape(-1, 4).tolist()))


def _mills(y: Array) -> Array:
    """(x + 4) Φ(−x) / φ(x), as a function of y = (x − 4) / (x + 4)."""
    x = 4 * (1 + y) / (1 - y)
    return (x + 4) * erfcx(x / math.sqrt(2)) * math.sqrt(math.pi / 2)


_EXP = _in_fours(np.array([1 / math.factorial(k) for k in range(12)]))
_ATANH = _in_fours(2 / np.arange(1, 32, 2))
_MILLS = _in_fours(Chebyshev.interpolate(_mills, 19).convert(kind=Polynomial).coef.astype(float))
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


@inlined
def _polynomial(coefficients: tuple, x: float) -> float:
    total, square = 0.0, x * x
    for a, b, c, d in coefficients:
        total = total * (square * square) + ((a * x + b) * square + (c * x + d))
    return total


@inlined
def exp(x: float) -> float:
    """e ** x, with x held within ±700."""
    x = min(700.0, max(-700.0, x))
    k = np.floor(x / math.log(2) + 0.5)
    two_to_k = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
    return _polynomial(_EXP, x - k * math.log(2)) * two_to_k


@inlined
def log1p(x: float) -> float:
    """log(1 + x), for x from −1/2 to 1."""
    s = x / (2 + x)
    return s * _polynomial(_ATANH, s * s)


@inlined
def log(x: float) -> float:
    """The logarithm of a positive, finite x."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> 52
    return np.int32(k) * math.log(2) + log1p(np.int64(bits - (k << 52)).view(np.float64) - 1)


@inlined
def normal_pdf(x: float) -> float:
    """φ(x)."""
    return exp(-x * x / 2) / math.sqrt(2 * math.pi)


@inlined
def normal_cdf(x: float) -> float:
    """Φ(x)."""
    k = 1 / (abs(x) + 4)
    tail = normal_pdf(x) * k * _polynomial(_MILLS, 1 - 8 * k)
    return 1 - tail if x > 0 else tail


@internal
def dot(a: Array, b: Array) -> float:
    """a @ b."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@internal
def times(matrix: Array, vector: Array) -> Array:
    """matrix @ vector."""
    result = np.empty(len(matrix))
    for i in range(len(matrix)):
        result[i] = dot(matrix[i], vector)
    return result


@internal
def add(total: Array, factor: float, vector: Array) -> Array:
    """Add a multiple of ``vector`` to ``total``, in place, and return it."""
    for i in range(len(total)):
        total[i] += factor * vector[i]
    return total
