"""The list of checks, and the table of their results."""

import re
from collections.abc import Iterable

import pandas as pd

from bmrlib.verification import _appendices, _bernstein, _manifolds
from bmrlib.verification._check import FORMS, Check


def _place(check: Check) -> tuple[bool, list[int]]:
    """Numbered equations come first, in order. The others keep the order of their definitions."""
    numbered = check.equation.startswith("(")
    return not numbered, [int(n) for n in re.findall(r"\d+", check.equation)] if numbered else []


CHECKS = sorted(
    (
        value
        for module in (_manifolds, _bernstein, _appendices)
        for value in vars(module).values()
        if isinstance(value, Check)
    ),
    key=_place,
)


def report(equations: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Run the checks of the paper's equations, and give the digits of agreement.

    Each check starts from a definition, in mpmath at 50 digits or more, and compares three things
    with it at several points. A digit count is minus the decimal logarithm of the largest
    relative error. Running all the checks takes about half a minute.

    Parameters
    ----------
    equations : str or sequence of str, optional
        Which to run, as the column ``equation`` names them: "(2.6)", "Example 3", "App. B".
        By default all.

    Returns
    -------
    DataFrame
        A row for each check. ``equation``, ``subject`` and ``method`` describe it. ``closed`` has
        the digits of the closed form, ``floating`` those of the library's float code, and
        ``printed`` those of the arXiv text where that differs. NaN means there is no such form.

    Examples
    --------
    >>> row = verification.report("(2.7)").iloc[0]
    >>> print(row["subject"], row["closed"] > 30, row["floating"] > 9)
    Manifold of independence True True
    """
    known = list(dict.fromkeys(check.equation for check in CHECKS))
    if equations is None:
        equations = known
    wanted = [equations] if isinstance(equations, str) else list(equations)
    for name in wanted:
        if name not in known:
            raise ValueError(f"equations holds {name!r}. Choose from {', '.join(known)}.")
    rows = [
        {"equation": check.equation, "subject": check.subject, "method": check.method}
        | check.digits()
        for check in CHECKS
        if check.equation in wanted
    ]
    return pd.DataFrame(rows, columns=["equation", "subject", "method", *FORMS])
