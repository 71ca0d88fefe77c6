"""The warnings that bmrlib gives. Bad input raises ``ValueError``."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class BmrWarning(UserWarning):
    """Base class of every warning from bmrlib.

    Examples
    --------
    To stop at any doubtful result, turn them all into errors:

    >>> import warnings
    >>> z = bmr.Logistic(alpha=0.5).sample(100, rng=0) * [1, -1]
    >>> with warnings.catch_warnings(action="error", category=bmr.BmrWarning):
    ...     bmr.fit(z)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    bmrlib._core.errors.DataWarning: Columns 'x' and 'y' show negative dependence ...
    """


class ConvergenceWarning(BmrWarning):
    """The sampler has not explored the posterior well enough to trust the result."""


class DataWarning(BmrWarning):
    """Rows were left out, or the data sit badly with an extreme-value law."""


class MisfitWarning(DataWarning):
    """The record contradicts a fitted margin, or the fitted dependence.

    :func:`bmrlib.checks.adequacy` gives the tests behind it.
    """


class ExtrapolationWarning(BmrWarning):
    """A request lies outside the range in which the fitted margins can answer."""


class ApproximationWarning(BmrWarning):
    """An approximate conditional law was used in place of the exact one."""


class CutOffWarning(ExtrapolationWarning):
    """An answer has reached an end of a rank margin."""


class FarOutWarning(ExtrapolationWarning):
    """A value is so far beyond the record that the draws say little of it."""


class BelowThresholdWarning(ExtrapolationWarning):
    """A fit to exceedances is asked about covariates that are none."""


class NoBandWarning(BmrWarning):
    """A band has no width, because what it depends on is taken as known."""


# Each category that this thread withholds, innermost first, with the list that gathers it.
_withheld: ContextVar[tuple[tuple[type, list[BmrWarning]], ...]] = ContextVar("held", default=())


@contextmanager
def withheld(category: type[BmrWarning] = BmrWarning) -> Iterator[list[BmrWarning]]:
    """Gather this thread's warnings of a category in a list, and do not give them.

    ``warnings.catch_warnings`` would change the filters of every thread, perhaps for good.
    """
    gathered: list[BmrWarning] = []
    token = _withheld.set(((category, gathered), *_withheld.get()))
    try:
        yield gathered
    finally:
        _withheld.reset(token)


def warn(message: str, category: type[BmrWarning]) -> None:
    """Warn at the first caller outside bmrlib, which is the line that the user can change."""
    for kind, gathered in _withheld.get():
        if issubclass(category, kind):
            gathered.append(category(message))
            return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("bmrlib."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
