"""Forecasts of held-out years at real stations, from their nearest neighbours."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bmrlib as bmr
from bmrlib import datasets
from bmrlib._beyond.margins.smooth import SmoothMargin
from bmrlib._core.arguments import Array, Seed
from bmrlib._core.errors import DataWarning, warn, withheld
from bmrlib._core.margin import UNBOUNDED, Terms
from bmrlib._fit.record.record import read_record
from bmrlib.checks import skill
from bmrlib.checks._held_out import Rows, held_out
from bmrlib.studies._study import Study

# How many stations of each network are scored. No prior was tuned on the last.
_STATIONS = {"dutch_gusts": 14, "us_heat": 14, "irish_wind": 12}
_SCORING = {"q": [0.05, 0.25, 0.5, 0.75, 0.9, 0.95], "folds": 5}
_MAX_STABLE = {
    "likelihood": {"method": "likelihood"},
    "likelihood, GEV margins": {"method": "likelihood", "margins": "gev"},
    # The paper's threshold would leave two of the gusts' rows.
    "angular": {"method": "angular", "threshold": 0.65},
}


def forecasts(
    rng: np.random.Generator,
    network: str,
    place: int,
    neighbours: int,
    q: list[float],
    folds: int,
    fits: dict[str, dict[str, Any]] | None = None,
) -> dict[str, Any]:
    """Each forecaster's ``loss`` in each block at a station, and the share of blocks ``covered``.

    The forecasters are the averaged method and its rivals, or else the sets of options in ``fits``.
    ``severe`` marks the fifth of blocks with the highest neighbours, and ``data_warnings`` holds
    what the fits said of the record. If the blocks are seasons, every forecaster is told so.
    """
    table, found = _neighbourhood(network, place, neighbours), []
    numbers, levels = np.arange(len(table)) % folds, np.array(q)
    location = ["season"] if network == "irish_wind" else []
    with withheld() as caught:
        if fits is None:
            options: Any = {"location": location, "progress": False, "rng": rng}
            found.append(skill(table, q=q, folds=numbers, by="block", **options))
            others = {"vine": partial(_vine, table, location, levels)}
        else:
            others = {n: partial(_fitted, table, location, levels, rng, o) for n, o in fits.items()}
        found += [held_out(n, f, table.iloc[:, -1], levels, numbers) for n, f in others.items()]
    # The runner stores the classes of the warnings that it sees.
    for warning in caught:
        warn(str(warning), type(warning))
    scores = pd.concat(found)
    loss, y, forecast = (
        scores[column].to_numpy().reshape(-1, len(q), len(table))
        for column in ("loss", "y", "forecast")
    )
    size = table.iloc[:, :-1].rank().mean(axis=1)
    return {
        "station": table.columns[-1],
        "forecasters": list(scores["forecaster"].unique()),
        "loss": loss.mean(axis=1),
        "covered": ((forecast[:, 0] <= y[:, 0]) & (y[:, 0] <= forecast[:, -1])).mean(axis=1),
        "severe": size >= size.quantile(0.8),
        "data_warnings": sorted({str(w) for w in caught if isinstance(w, DataWarning)}),
    }


def _neighbourhood(network: str, place: int, neighbours: int) -> pd.DataFrame:
    """One of the stations that have no gap, spaced evenly through the list, after its nearest."""
    maxima = datasets.load(network).dropna(axis=1)
    if network == "irish_wind":  # daily, so take its 71 whole seasons
        maxima = bmr.block_maxima(maxima["1961-03":"1978-11"], "QE-NOV")
    where = datasets.load(f"{network}_stations").loc[maxima.columns]
    lon, lat = (
        where[name] - where[name].iloc[place * len(where) // _STATIONS[network]]
        for name in ("lon", "lat")
    )
    distance = np.hypot(lon * np.cos(np.radians(where["lat"].mean())), lat)
    station, *nearest = distance.sort_values(kind="stable").index[: neighbours + 1]
    return maxima[[*nearest, station]]


def _fitted(
    table: pd.DataFrame, location: list[str], q: Array, rng: Seed, options: Any, held: Rows
) -> Array:
    """Quantiles from a fit. Ranks cannot move, so a season is divided out by its training mean."""
    old = new = None
    if location:
        usual = table[~held].reindex(table.index).groupby(table.index.month).transform("mean")
        old, new = usual[~held], usual[held]
    fit = bmr.fit(table[~held], relative_to=old, progress=False, rng=rng, **options)
    return fit.predict(table[held], q, relative_to=new).to_numpy().T


def _vine(table: pd.DataFrame, location: list[str], q: Array, held: Rows) -> Array:
    """Quantiles under a vine copula of one-parameter families, with smooth margins."""
    import pyvinecopulib as pv

    columns = read_record(table, None, None, location=location).columns
    # With bounds, even open ones, many ties at the bottom are censored, as in the averaged fit.
    columns = replace(columns, bounds=np.tile(UNBOUNDED, (table.shape[1], 1)))
    old, new = (Terms(*(term[rows] for term in columns.terms)) for rows in (~held, held))
    margins = SmoothMargin.estimate(replace(columns, values=columns.values[~held], terms=old))
    u = np.exp(-1 / columns.frechet(margins))
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.indep, *pv.families.one_par])
    vine = pv.Vinecop.from_data(u[~held], controls=controls)
    # The response's conditional density is the vine's, summed over cells of its probability.
    edges, result = ndtr(np.linspace(-5, 5, 401)), []
    for row in u[held]:
        points = np.tile(row, (len(edges) - 1, 1))
        points[:, -1] = (edges[1:] + edges[:-1]) / 2
        below = np.append(0, np.cumsum(vine.pdf(points) * np.diff(edges)))
        result.append(np.interp(q, below / below[-1], edges))
    return margins[-1].at(new).from_frechet(-1 / np.log(result).T[None])[0]


def _study(name: str, networks: list[str], counts: list[int], **settings: Any) -> Study:
    cells = {
        f"{network} {place}, p = {p}": {"network": network, "place": place, "neighbours": p}
        for network, p in product(networks, counts)
        for place in range(_STATIONS[network])
    }
    return Study(name, forecasts, cells, 1, _SCORING | settings)


STUDIES = [
    _study("networks", list(_STATIONS), [1, 3, 8]),
    _study("networks-max-stable", ["dutch_gusts", "irish_wind"], [1], fits=_MAX_STABLE),
]
