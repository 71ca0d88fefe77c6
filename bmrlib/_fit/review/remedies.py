"""The next call of ``fit`` to advise, which is tried before it is offered.

One call answers all the findings of a fit. It keeps the user's options where it can, ``choose``
must accept it, and its margins, fitted alone, must pass their checks. Every step leads one way: to
``"averaged"``, to more terms, to a higher threshold or to longer blocks. So no advice leads back.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import pandas as pd

from bmrlib._beyond.averaged.estimator import AveragedEstimator
from bmrlib._beyond.custom import CustomEstimator
from bmrlib._core.errors import withheld
from bmrlib._fit.choosing import Options, choose
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.record.record import Record, read_record
from bmrlib._fit.review.adequacy import AdequacyCheck, margins_alone
from bmrlib._fit.review.screening import screen, unlike_tails, zeros
from bmrlib._series.blocks import block_maxima
from bmrlib._series.drivers import SEASON, TIME

_THRESHOLDS = (0.9, 0.95, 0.98)
# The dependence cannot be tried in advance, so it is not chased above this threshold.
_HIGHEST_FOR_DEPENDENCE = 0.95
# With fewer rows above a threshold, there is too little to learn from.
_EXCEEDANCES = 30
# Pooling is blamed for a misfit only if the margins, fitted alone, have p-values above this.
_CLEAR_PASS = 0.05
# A max-stable method cannot answer findings with these causes.
_NOT_MAX_STABLE = {"ties", "negative", "dependence", "forecasts"}
_OF_RECORD = ("location", "scale")
_OF_AVERAGED = {
    *_OF_RECORD,
    *(option.name for option in fields(Options) + fields(AveragedEstimator)),
}
_NO_MARGIN = (
    "No other margin that was tried suits this record, so do not rely on the fit's return levels."
)
_NO_DEPENDENCE = (
    "No other fit here is likely to suit it. See with checks.skill whether a regression forecasts "
    "better."
)


@dataclass(frozen=True, eq=False)
class Call:
    """A call of ``fit``: a ``record``, and the ``keywords`` that are not left to their defaults.

    If the table is not the user's own, ``source`` is the code that makes it from ``fit.data``.
    The call is offered only if its margins' p-values pass their checks and are above ``least_p``.
    """

    record: Record
    keywords: dict[str, Any]
    source: str = ""
    note: str = ""
    least_p: float = 0.0

    @classmethod
    def of(cls, fitted: FittedParts, without: list[int]) -> Self:
        """The call that made a fit, ``without`` the rows at these positions."""
        record, data = fitted.record, fitted.record.data.copy()
        data.iloc[without] = float("nan")
        call = cls(replace(record, data=data), fitted.given)
        return call.changed(location=list(record.location), scale=list(record.scale))

    def changed(self, **keywords: Any) -> Self:
        """This call with other keywords. None or an empty list leaves one out."""
        merged = (self.keywords | keywords).items()
        kept = {k: v for k, v in merged if (v if k in _OF_RECORD else v is not None)}
        return replace(self, keywords=kept)

    def with_patterns(self, causes: Collection[str]) -> Self:
        """This call with a location that follows any trend or season among the ``causes``."""
        patterns = [name for name in (TIME, SEASON) if name in causes]
        return self.changed(location=[*self.keywords.get("location", []), *patterns])

    def on(self, data: pd.DataFrame, source: str, note: str) -> Self:
        """This call on another table."""
        record = replace(self.record, data=data, drivers=None, location=(), scale=())
        return replace(self, record=record, source=source, note=note)

    def tried(self) -> list[AdequacyCheck] | None:
        """The checks of this call's margins, or None if it would be refused."""
        options, old = dict(self.keywords), self.record
        terms = {name: options.pop(name, None) for name in _OF_RECORD}
        terms |= {"relative_to": old.divisors, "incomplete": "use" if old.uses_gaps else "drop"}
        bounds = {name: old.bounds_of(old.names.index(name)) for name in old.stated_bounds}
        if options.get("method") == CustomEstimator.name:
            # Only the margins are fitted, so this never runs.
            options["method"] = lambda z, rng: ()
        table = pd.concat([old.data, old.drivers], axis=1)
        try:
            with withheld():
                record = read_record(table, old.names[-1], old.names[:-1], **terms)
                screen(record.data)
                record, plan = choose(record, Options.of(**options, bounds=bounds or None))
        except ValueError:
            return None
        return None if zeros(record, plan.margins) else margins_alone(record, plan.margins)


def advice(fitted: FittedParts, call: Call, causes: Collection[str]) -> str:
    """What to do about findings with these ``causes``, in the fit that ``call`` made."""
    nearest: list[tuple[float, Call]] = []
    for candidate in map(_with_tails, _candidates(fitted, call, causes)):
        if (checks := candidate.tried()) is None:
            continue
        if not any(check.failed or check.p_value < candidate.least_p for check in checks):
            return _worded(call, candidate)
        nearest.append((min(check.p_value for check in checks), candidate))
    # A trend or a season must be allowed for, even if the margins may then fail.
    if nearest and {TIME, SEASON} & set(causes):
        return _worded(call, max(nearest, key=lambda pair: pair[0])[1])
    return _NO_DEPENDENCE if "dependence" in causes else _NO_MARGIN


def _candidates(fitted: FittedParts, call: Call, causes: Collection[str]) -> Iterator[Call]:
    """The calls that may answer the findings, from the least change to the greatest."""
    record, max_stable = call.record, fitted.laws.max_stable
    moved = call.with_patterns(causes)
    patterns = moved.keywords.get("location") != call.keywords.get("location")
    angular = fitted.radial_threshold is not None
    if max_stable and patterns and not angular and not _NOT_MAX_STABLE & set(causes):
        yield moved

    foreign = moved.keywords.keys() - _OF_AVERAGED
    now = record.covariate_threshold
    averaged = moved.changed(**dict.fromkeys(foreign), method="averaged", threshold=now)
    rows = record.data.count().min()
    higher = [t for t in _THRESHOLDS if t > (now or 0) and round(rows * (1 - t)) >= _EXCEEDANCES]
    is_new = max_stable or patterns or "tails" in causes
    if "dependence" in causes and not is_new:
        yield from _above(averaged, [t for t in higher if t <= _HIGHEST_FOR_DEPENDENCE])
        return

    if is_new:
        yield averaged
    usual = _with_margins(averaged, "pareto" if now else "smooth")
    if usual.keywords.get("margins") != averaged.keywords.get("margins"):
        yield usual
    if fitted.pooled:
        yield replace(usual.changed(tails="own"), least_p=_CLEAR_PASS)
    yield from _above(averaged, higher)
    yield from _on_other_tables(_with_margins(averaged.changed(threshold=None), "smooth"))
    note = "No fitted margin suits, and ranks answer only within the record."
    yield replace(averaged.changed(margins="empirical"), note=note)


def _above(call: Call, thresholds: list[float]) -> Iterator[Call]:
    if call.keywords.get("margins") != "frechet":
        call = _with_margins(call, "pareto")
    for threshold in thresholds:
        yield replace(call.changed(threshold=threshold), note="That fits the largest values alone.")


def _on_other_tables(call: Call) -> Iterator[Call]:
    """Annual maxima, and then the table with its small values censored."""
    record, data = call.record, call.record.data
    # Such a table keeps its rows' labels, and nothing else that could move its margins.
    by_labels = record.drivers is None or (
        list(record.drivers) == [TIME] and record.clock.equals(data.index)
    )
    if record.divisors is not None or not by_labels:
        return
    if isinstance(data.index, pd.DatetimeIndex) and (blocks := record.year().blocks) >= 2:
        # A year that ends in a quiet month, or in one that has no rows, splits no season.
        scores = data.rank(pct=True).mean(axis=1).groupby(data.index.month).mean()
        month = scores.reindex(range(1, 13), fill_value=0).idxmin()
        block = pd.offsets.YearEnd(month=month).freqstr
        options: dict[str, Any] = {"min_rows": round(blocks / 2)}
        options |= {"incomplete": "keep"} if record.uses_gaps else {}
        source = f"bmr.block_maxima(fit.data, {block!r}, {_as_code(options)})"
        terms = {k: [n for n in call.keywords.get(k, []) if n != SEASON] for k in _OF_RECORD}
        with suppress(ValueError):
            with withheld():
                annual = block_maxima(data, block, **options)
            yield call.changed(**terms).on(annual, source, "That takes annual maxima.")
    if ((data == data.min()).sum() < data.count() // 2).all():
        note = "That censors the small values, so ask only about those above the medians."
        source = "fit.data.clip(fit.data.median(), axis=1)"
        yield call.on(data.clip(data.median(), axis=1), source, note)


def _with_margins(call: Call, default: str) -> Call:
    """The call with the ``default`` margins, which are named only if the user named others."""
    return call.changed(margins=default) if "margins" in call.keywords else call


def _with_tails(call: Call) -> Call:
    """The call with ``tails="own"``, if it cannot pool them as asked, or should not by default."""
    keywords = call.keywords
    pools = keywords.get("margins", "smooth") in ("smooth", "gev") and "threshold" not in keywords
    if "tails" in keywords:
        frees = not pools
    else:
        frees = pools and keywords.get("method") == "averaged" and bool(unlike_tails(call.record))
    return call.changed(tails="own") if frees else call


def _worded(old: Call, new: Call) -> str:
    """The keywords that differ, as code that can be pasted into the old call."""
    changes = {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name in old.keywords | new.keywords
        if (value := new.keywords.get(name)) != old.keywords.get(name)
    }
    code = ", ".join(filter(None, [new.source and f"data={new.source}", _as_code(changes)]))
    return f"Keep your other options, and fit again with {code}. {new.note}".rstrip()


def _as_code(keywords: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in keywords.items())
