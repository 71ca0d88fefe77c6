"""The mathematics of regression manifolds in mpmath, at 50 digits or more.

The functions start from definitions: they differentiate a distribution function, integrate an
angular density or find a root. The classes hold the closed forms that are checked against them.
Nothing here uses the floating-point code of the library, so it can serve as a reference for it.

Arguments are single numbers, covariates first and response last. Results are ``mpmath.mpf``. The
global precision of mpmath is never changed; call inside ``mpmath.workdps`` for more digits.
"""

from bmrlib.derivations._definitions import (
    agreement,
    angular_mean,
    conditional_cdf,
    conditional_quantile,
    density,
    integrate,
)
from bmrlib.derivations._families import (
    Bernstein,
    ColesTawn,
    HuslerReiss,
    Logistic,
    SoftMaximum,
    partitions,
)

__all__ = [
    "Bernstein",
    "ColesTawn",
    "HuslerReiss",
    "Logistic",
    "SoftMaximum",
    "agreement",
    "angular_mean",
    "conditional_cdf",
    "conditional_quantile",
    "density",
    "integrate",
    "partitions",
]
