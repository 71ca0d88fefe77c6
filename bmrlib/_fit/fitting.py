"""``fit`` and ``load``: the two ways to get a posterior."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from bmrlib._beyond.custom import Function
from bmrlib._beyond.parametric import ParametricLaw
from bmrlib._core import arguments as check
from bmrlib._core.arguments import Seed
from bmrlib._core.errors import ConvergenceWarning, warn
from bmrlib._fit.choosing import Options, choose
from bmrlib._fit.estimation import with_drawn_margins
from bmrlib._fit.parametric import ParametricFit
from bmrlib._fit.record.columns import Covariates
from bmrlib._fit.record.record import read_record
from bmrlib._fit.result import Fit
from bmrlib._fit.review.convergence import complaint
from bmrlib._fit.review.findings import report
from bmrlib._fit.review.review import review
from bmrlib._fit.review.screening import screen
from bmrlib._fit.sampling import sample
from bmrlib._fit.storage import archive as storage

_USE_GAPS = "To use such rows, fit with method='averaged' and incomplete='use'."


def fit(
    data: Any,
    response: Hashable | None = None,
    covariates: Covariates = None,
    *,
    method: str | Function = "auto",
    margins: str | None = None,
    location: Covariates = None,
    scale: Covariates = None,
    relative_to: Any = None,
    incomplete: str = "drop",
    margin_uncertainty: bool | None = None,
    tails: str | None = None,
    bounds: Any = None,
    threshold: float | None = None,
    order: int | str | None = None,
    concentration: float | None = None,
    law: str | None = None,
    sampler: str | None = None,
    chains: int = 4,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    progress: bool = True,
    rng: Seed = None,
) -> Fit:
    """Learn the conditional quantiles of one block maximum given others.

    Parameters
    ----------
    data : DataFrame, dict of columns, or array (n, d)
        A row a block, at least 10. An array's columns are called ``x`` (or ``x1``, ``x2``, …)
        and ``y``. Polars and xarray objects are matched by their dates or years.
    response : column name, optional
        By default the last column.
    covariates : column name or list of them, optional
        By default all the other columns.
    method : {"auto", "averaged", "likelihood", "angular"} or function
        ``"averaged"`` is the method for real records, with up to 50 covariates: it weighs
        max-stable laws against laws whose dependence fades in the tail. The other two assume a
        max-stable law. ``"likelihood"`` uses every row, and needs one covariate. ``"angular"`` is
        the paper's estimator, which uses the angles of the largest rows. ``"auto"`` takes
        ``"likelihood"`` with one covariate and ``"angular"`` with more, or ``"averaged"`` where
        these have too few rows or lack an option that was given.

        Your own ``estimator(z, rng)`` gets the complete rows on the unit Fréchet scale, as an array
        (n, d) in their order with the response last, and a ``Generator``. It returns a
        :class:`Model`, whose bands have no width, or a sequence of them as posterior draws, which
        may be of different families. It takes none of the options of other methods. The fit can
        be saved only if the models are :class:`Bernstein` laws with the same ``indices``.
    margins : {"empirical", "gev", "smooth", "pareto", "frechet"}, optional
        How each column is brought to the unit Fréchet scale: by its ranks, by a fitted GEV law, by
        a wider smooth family, by ranks with a generalised Pareto tail, or not at all. Ranks cannot
        answer beyond the range of the data. The default is ``"smooth"`` for ``"averaged"`` and
        ``"empirical"`` for the others, or ``"gev"`` if ``location`` or ``scale`` is given. See
        also ``threshold``.
    location, scale : name or list of them, optional
        What moves the location and the log scale of every margin, linearly: ``"time"``, which is
        the row's label, ``"season"``, a smooth cycle over the year, or columns of ``data``, which
        are then not covariates. A threshold moves with them. Not for ``"angular"``.
    relative_to : DataFrame, optional
        A positive scale for each block and column, such as :func:`volatility` gives. The margins
        describe the maxima divided by it, and answers are on the data's scale. Blocks before its
        first values are left out. An array, which has no names, follows the order of the columns
        in ``data``.
    incomplete : {"drop", "use"}
        Rows with a missing value are left out with a warning, or used. Only ``"averaged"`` can use
        them: a long record then improves the margin of a short one beside it.
    margin_uncertainty : bool, optional
        Whether bands allow for the margins being estimated. By default they do, except with
        ``"angular"``, as in the paper, and with your own estimator. If you ask for it there, the
        estimator's draws are repeated until there are 1,000.
    tails : {"shared", "own"}, optional
        ``"averaged"`` only. By default the columns' tails are pooled, which suits neighbouring
        gauges, and a warning says if they look like different quantities. ``"own"`` fits each
        column its own shape, as for rain beside flow. ``"shared"`` pools without the warning.
    bounds : pair, or dict of pairs by column, optional
        The least and greatest values that are physically possible, with None for no limit. No
        answer passes them, and ties at one count as "this or beyond". With ``"averaged"`` or
        smooth margins, a column that is left out and keeps one sign is bounded by zero. The
        summary shows that, and ``(None, None)`` removes it, as temperatures may need.
    threshold : float, optional
        With ``"averaged"`` and ``"likelihood"``, the dependence is learnt from the rows in which a
        covariate is above this quantile, such as 0.9. The margins are then ``"pareto"`` by default,
        and their tails start there, as they otherwise do at 0.9. With ``"angular"``, rows are used
        if their radius is above this quantile, by default 0.95. At least 10 rows must be left.
    order : int or "auto", optional
        The order J of the Bernstein polynomial. With ``"likelihood"`` it adapts to the data. With
        ``"angular"`` the default is the paper's rule, the largest J with no more basis functions
        than rows in use. With several covariates, ``"auto"`` adapts it to the data.
    concentration : float, optional
        ``"angular"`` only. The parameter of the Dirichlet prior. The default is the paper's 0.1.
        With several covariates and a whole basis of m functions, it is lowered in proportion if
        m exceeds the rows in use, and kept above 2d/m so that the prior is proper.
    law : {"exact", "approximate"}, optional
        With several covariates, the exact conditional law or the paper's approximation to it. The
        default is the exact one up to three covariates, which is its limit.
    sampler : str, optional
        ``"angular"`` only. ``"metropolis"`` is the paper's sampler. The default is much faster.
    chains, draws, warmup, thin : int, optional
        Each chain discards ``warmup`` sweeps, then keeps one in ``thin`` until it has ``draws``.
        The defaults suit the sampler. If none of these but ``chains`` is given and the chains have
        not converged, they go on, up to five times. Each time ``thin`` doubles, or a run with
        divergences is added to ``warmup``. ``Fit.settings`` shows what was run.
    progress : bool
        Whether to show a progress bar when sampling takes more than two seconds.
    rng : int or Generator, optional
        The same seed gives the same fit, in whatever order the rows come.

    Returns
    -------
    Fit

    Warns
    -----
    DataWarning
        If rows were left out, ties are heavy, two columns look identical, or they look independent
        or negatively dependent and the method is max-stable. Also if the response and a covariate
        share a trend or a season that ``location`` does not name, or the residuals are serially
        dependent. For that the rows are put in the order of their labels. Row numbers count as
        times, unless the rows are sorted by a column. Other text labels do not.
        Also if a value looks like a code such as 9999 or is wildly out of line, or a column with
        many zeros is given a GEV margin. Also if two columns match far better a block or two
        apart, or a few isolated early values look like historic peaks. Also if the exceedances of
        blocks shorter than a week come in runs.
    MisfitWarning
        If the record contradicts a fitted margin or the fitted dependence, or ``"auto"`` chose the
        paper's estimator and a straight line forecasts better, and no other warning explains why.
        See :func:`bmrlib.checks.adequacy`. Where other options would help, all the warnings of a
        fit name the same ones, which have been tried on its margins.
    ConvergenceWarning
        If R-hat is above 1.01, an effective sample size is below 400, or more than 1% of the
        transitions diverged.

    Examples
    --------
    >>> z = bmr.Logistic(alpha=0.5).sample(500, rng=0)
    >>> fit = bmr.fit(z, margins="frechet", progress=False, rng=0)
    >>> fit.settings["method"], fit.response, fit.covariates
    ('likelihood', 'y', ('x',))
    """
    keywords: dict[str, Any] = {"method": method, "margins": margins, "bounds": bounds}
    keywords |= {"margin_uncertainty": margin_uncertainty, "threshold": threshold, "tails": tails}
    keywords |= {"order": order, "concentration": concentration, "law": law, "sampler": sampler}
    options = Options.of(**keywords, chains=chains, draws=draws, warmup=warmup, thin=thin)
    sampling, drawing = check.generator(rng).spawn(2)

    # Read the table.
    moves = {"location": location, "scale": scale, "relative_to": relative_to}
    record = read_record(
        data, response, covariates, incomplete=incomplete, advice=_USE_GAPS, **moves
    )
    report(suspects := screen(record.data))

    # Choose the method and the margins.
    record, plan = choose(record, options)

    # Sample the posterior. A schedule that the user gave is left alone.
    may_extend = not options.of_method.keys() & {"sampler", "draws", "warmup", "thin"}
    fitted, diagnostics = sample(record, plan, sampling, progress=progress, may_extend=may_extend)
    fitted = replace(fitted, given=options.given)

    # Review the fit against its record, and its chains.
    review(fitted, suspects)
    if diagnostics is not None and (fault := complaint(fitted, diagnostics)):
        warn(fault, ConvergenceWarning)
    if plan.margin_uncertainty:
        fitted = with_drawn_margins(fitted, drawing)
    return Fit(fitted, diagnostics)


def load(path: storage.PathLike) -> Any:
    """Read a fit that :meth:`Fit.save` wrote, with this or any earlier version of bmrlib.

    The file holds arrays and text only, so loading it runs no code.

    Returns
    -------
    Fit or ParametricFit

    Raises
    ------
    ValueError
        If the file is missing, truncated, damaged, or from a newer version.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> fit = bmr.fit(bmr.Logistic(alpha=0.5).sample(100, rng=0), progress=False, rng=0)
    >>> with TemporaryDirectory() as folder:
    ...     fit.save(Path(folder, "example.bmr"))
    ...     loaded = bmr.load(Path(folder, "example.bmr"))
    >>> loaded.quantiles(0.5, x=2).equals(fit.quantiles(0.5, x=2))
    True
    """
    fitted = storage.read(path)
    return ParametricFit(fitted) if isinstance(fitted.laws, ParametricLaw) else Fit(fitted)
