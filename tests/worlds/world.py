"""Made-up weekly records whose every answer is known, without any help from bmrlib.

The columns have a logistic copula and one GEV margin. Each switch adds something that real
records have, and ``options`` holds what a user would then tell ``fit``.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.optimize import brentq

SWITCHES = [
    *("gaps", "short", "low_ties", "high_ties", "trend", "season", "scale", "winters", "minima"),
    *("divisors", "several"),
]
ALPHA = 0.5


def logistic(*uniforms):
    """The copula."""
    with np.errstate(divide="ignore"):
        return np.exp(-(sum((-np.log(u)) ** (1 / ALPHA) for u in uniforms) ** ALPHA))


def survival(*uniforms):
    """The chance that all are exceeded, by inclusion and exclusion."""
    sets = (some for size in range(len(uniforms) + 1) for some in combinations(uniforms, size))
    return sum((-1) ** len(some) * logistic(*some) for some in sets)


def density(given, v):
    """The copula's derivative in each of the values ``given``, by central differences."""
    signs = product([-1, 1], repeat=len(given))
    return sum(np.prod(sign) * logistic(*given + 1e-5 * np.array(sign), v) for sign in signs)


def uniforms(n, d, rng):
    """Rows from the copula. For α = 1/2, the positive stable variable is Lévy's."""
    stable = 1 / (2 * rng.standard_normal((n, 1)) ** 2)
    return np.exp(-((rng.standard_exponential((n, d)) / stable) ** ALPHA))


class World:
    def __init__(self, switches, rng, years=30, dry=0.5):
        self.on = set(switches)
        weeks = pd.date_range("1950-01-01", periods=round(52.18 * years), freq="W")
        if "winters" in self.on:
            weeks = pd.date_range("1950-01-01", periods=round(104.36 * years), freq="W")
            weeks = weeks[(weeks.month > 9) | (weeks.month < 4)]
        self.weeks, self.shape = weeks, -0.2 if "minima" in self.on else 0.1
        # Questions are about a week in the spring, late in the record.
        late = weeks[int(0.75 * len(weeks)) :]
        self.time = late[late.month == 3][-1 if len(late) < 52 else 1]
        self.centre, self.low, self.high = -20.0 if "minima" in self.on else 20.0, -np.inf, np.inf
        self._place_bounds(dry)

        self.covariates = ["x", "x2"] if "several" in self.on else ["x"]
        n, d = len(weeks), len(self.covariates) + 1
        self.divisors = np.exp(0.3 * rng.standard_normal(n) * ("divisors" in self.on))
        values = self.quantile(uniforms(n, d, rng).T, weeks, self.divisors).T
        self.data = pd.DataFrame(values, weeks, [*self.covariates, "y"])
        if "short" in self.on:
            self.data.iloc[: n // 2, -1] = np.nan
        if "gaps" in self.on:
            self.data = self.data.mask(rng.random((n, d)) < 0.1)[rng.random(n) > 0.1]

    def _place_bounds(self, dry):
        """A bound with ties is zero where that is natural: for rain, and for negated low flows."""
        low, high = self.quantile(np.array([dry, 0.985]), self.time)
        zero = ("high_ties", high) if "minima" in self.on else ("low_ties", low)
        shift = zero[1] if zero[0] in self.on else 0
        self.centre -= shift
        self.low = low - shift if "low_ties" in self.on else -np.inf
        self.high = high - shift if "high_ties" in self.on else np.inf

    @property
    def options(self):
        location = [term for on, term in (("trend", "time"), ("season", "season")) if on in self.on]
        options = {"location": location} if location else {}
        if "several" in self.on:
            options["covariates"] = self.covariates
        if "scale" in self.on:
            options["scale"] = "time"
        if self.on & {"low_ties", "high_ties"}:
            options["bounds"] = [end if np.isfinite(end) else None for end in (self.low, self.high)]
        if "divisors" in self.on:
            options["relative_to"] = pd.Series(self.divisors, self.weeks)
        return options

    @property
    def at(self):
        ones = [1] * self.data.shape[1]
        at = {"time": self.time} if self.on & {"trend", "season", "scale"} else {}
        return at | ({"relative_to": ones} if "divisors" in self.on else {}) or None

    def _parameters(self, time, season=None):
        """The location and the scale. The ``season`` may be that of other dates than ``time``."""
        since = np.asarray((time - self.time) / (self.weeks[-1] - self.weeks[0]))
        # The season peaks in November, so that the week in question is unlike the year as a whole.
        days = np.asarray((time if season is None else season).day_of_year) + 35
        location = self.centre + 1.5 * since * ("trend" in self.on)
        location = location + 1.5 * np.cos(2 * np.pi * days / 365.25) * ("season" in self.on)
        return location, np.exp(0.6 * since * ("scale" in self.on))

    def quantile(self, u, time, divisor=1):
        location, scale = self._parameters(time)
        values = location + scale * ((-np.log(u)) ** -self.shape - 1) / self.shape
        return np.clip(divisor * values, self.low, self.high)

    def cdf(self, value, unit="blocks"):
        """Pr(Y ≤ value) in the week in question, or in each week of years like its own."""
        location, scale = self._parameters(self.time, None if unit == "blocks" else self.weeks)
        base = np.maximum(1 + self.shape * (value - location) / scale, 1e-12)
        return np.where(value >= self.high, 1, np.exp(-(base ** (-1 / self.shape))))

    def blocks_in(self, unit):
        return 1 if unit == "blocks" else (182.25 if "winters" in self.on else 365.25) / 7

    def chance(self, event, x, y, unit="blocks"):
        """The mean chance, over the blocks in question, that Y > y alone or together with x."""
        u, v = [self.cdf(x, unit)] * len(self.covariates), self.cdf(y, unit)
        if event == "equal":
            return float(1 - density(np.array(u), v) / density(np.array(u), 1))
        if event == "above":
            return float(survival(*u, v) / survival(*u))
        chances = {"alone": 1 - v, "both": survival(*u, v), "either": 1 - logistic(*u, v)}
        return float(np.mean(chances[event]))

    def level(self, chance, unit):
        """The value that the blocks in question exceed with this mean chance."""
        ends = self.centre + np.array([-30, 60])
        return brentq(lambda y: self.chance("alone", 0, y, unit) - chance, *ends)
