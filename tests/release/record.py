"""What a release answers, and its public names. ``test_release.py`` holds later code to both.

With a release of bmrlib installed, ``python tests/release/record.py NAME`` writes ``NAME.json``
beside this file. Never write an existing record again.
"""

import inspect
import json
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd

import bmrlib as bmr

MODULES = ["", ".checks", ".datasets", ".derivations", ".plots", ".studies", ".verification"]
SHORT = {"chains": 2, "draws": 200}
# For each case: the number of columns, and the options of the fit.
FITS = {
    "default": (2, {}),
    "likelihood-gev": (2, {"margins": "gev", **SHORT}),
    "likelihood-frechet": (2, {"margins": "frechet", "order": 60, **SHORT}),
    "angular": (2, {"method": "angular"}),
    "angular-gev": (2, {"method": "angular", "margins": "gev", "margin_uncertainty": True}),
    "metropolis": (2, {"method": "angular", "sampler": "metropolis", "order": 9, **SHORT}),
    "several": (3, SHORT),
    "several-auto": (3, {"order": "auto", "margins": "frechet", "thin": 5, **SHORT}),
    "several-approximate": (5, {"law": "approximate", "margin_uncertainty": True, **SHORT}),
    "averaged": (2, {"method": "averaged"}),
    "averaged-several": (3, {"method": "averaged"}),
    "logistic": (3, {"family": "logistic"}),
    "husler_reiss": (2, {"family": "husler_reiss", "margins": "frechet"}),
    "coles_tawn": (2, {"family": "coles_tawn", "margins": "gev"}),
}
# Fits to dated records, and the options of each.
RECORDS = {
    "annual": {"method": "averaged"},
    "annual-gaps": {"method": "averaged", "incomplete": "use", "tails": "own"},
    "annual-trend": {"method": "averaged", "location": "time", "scale": "time"},
    "annual-ranks": {},
    "monthly-season": {"method": "likelihood", "location": "season"},
    "monthly-relative": {"method": "likelihood", "margins": "gev", "relative_to": [2.0, 3.0]},
    "weekly-threshold": {"method": "averaged", "threshold": 0.9},
    "weekly-threshold-likelihood": {"method": "likelihood", "threshold": 0.9},
}


def record_answers(case, seed):
    options, kind = RECORDS[case], case.split("-")[0]
    n, freq = {"annual": (80, "YE"), "monthly": (240, "ME"), "weekly": (1040, "W")}[kind]
    index = pd.date_range("1940", periods=n, freq=freq)
    data = pd.DataFrame(10 * bmr.Logistic(alpha=0.5).sample(n, rng=1) ** 0.1, index, ["x", "y"])
    if "trend" in case:
        data = data.add(np.linspace(0, 2, n), axis=0)
    if "season" in case:
        data = data.add(np.cos(np.pi * index.month / 6), axis=0)
    if "gaps" in case:
        data.iloc[:30, 1] = data.iloc[70:, 0] = np.nan
    fit = bmr.fit(data, progress=False, rng=seed, **options)
    x, y = data.quantile(0.93)
    q, new = [0.25, 0.9], pd.DataFrame({"x": [x]}, index[-1:])
    # A season's periods in years were wrong until after 0.2.0.
    unit = "blocks" if "season" in case else "years"
    tables = {
        "quantiles": fit.quantiles(q, x),
        "quantiles_above": fit.quantiles(q, x, given="above"),
        "return_levels": fit.return_levels([2, 10], unit=unit),
        "return_period": fit.return_period(x, y, unit=unit),
        "return_period_either": fit.return_period(x, y, "either"),
        "return_period_alone": fit.return_period(None, y),
    }
    # A forecast has no band. That of the same quantile measures its Monte Carlo error.
    forecast = fit.predict(new, q, relative_to=options.get("relative_to")).iloc[0].to_numpy()
    tables["predict"] = tables["quantiles"].assign(mean=forecast)
    if "gaps" in case:
        tables["fill"] = fit.fill().iloc[[0, -1]].rename(columns={"median": "mean"})
    tables = {name: table.select_dtypes("number") for name, table in tables.items()}
    if case == "annual-ranks":
        tables |= {
            "chi": bmr.checks.chi(data, [0.5, 0.8]),
            "max_stability": bmr.checks.max_stability(data, rng=0).to_frame().T,
            "families": bmr.checks.families(data).select_dtypes("number"),
            "checks.pickands": bmr.checks.pickands(fit, [0.3, 0.5]),
        }
    keys = {"adequacy": bmr.checks.adequacy(fit).reset_index().columns.tolist()}
    if case == "annual":
        skill = bmr.checks.skill(data, folds=2, progress=False, rng=seed)
        keys["skill"] = [*skill.columns, *skill.index]
        tables["skill"] = skill[["loss", "coverage"]][1:]  # the baselines draw nothing
    return {
        "settings": json.loads(json.dumps(fit.settings)),
        "tables": _lists(tables),
        "keys": keys,
    }


def answers(case, seed=7):
    if case in RECORDS:
        with warnings.catch_warnings(action="ignore", category=bmr.BmrWarning):
            return record_answers(case, seed)
    dim, options = FITS[case]
    model = bmr.ColesTawn(alpha=1, beta=6) if dim == 2 else bmr.Logistic(alpha=0.4, dim=dim)
    data, q, x = model.sample(400, rng=1), [0.25, 0.9], np.outer([1, 5], np.ones(dim - 1))
    if options.get("margins") != "frechet":
        data, x = data**0.2, x**0.2
    with warnings.catch_warnings(action="ignore", category=bmr.BmrWarning):
        if "family" in options:
            fit = bmr.fit_parametric(data, **options)
            criteria = {"loglik": fit.loglik, "aic": fit.aic}
            tables = {
                "quantiles": fit.quantiles(q, x),
                "parameters": pd.DataFrame({"value": fit.parameters, "se": fit.standard_errors}),
                "criteria": pd.DataFrame([criteria]),
            }
            return {"settings": {}, "tables": _lists(tables)}
        fit = bmr.fit(data, progress=False, rng=seed, **options)
        point = 0.3 if dim == 2 else [np.arange(1, dim + 1) / (dim * (dim + 1) / 2)]
        tables = {
            "quantiles": fit.quantiles(q, x),
            "exceedance_probability": fit.exceedance_probability(1.2, x),
            "residuals": fit.residuals()[:5],
            "frechet": fit.frechet[:3],
        }
        if options.get("method") == "averaged":
            del tables["frechet"]  # its margins are sampled
            return {"settings": fit.settings, "tables": _lists(tables)}
        tables |= {
            "angular_density": fit.angular_density(point),
            "pickands": fit.pickands(point),
            "extremal_coefficient": fit.extremal_coefficient().to_frame().T,
        }
        if dim == 2:
            tables["point_masses"] = fit.point_masses()
        if options.get("margins") == "gev":
            tables["margin_parameters"] = fit.margin_parameters()
        return {"settings": fit.settings, "tables": _lists(tables)}


def _lists(tables):
    return {name: table.to_dict("list") for name, table in tables.items()}


def interface():
    """The arguments (name, kind, default) of each public name, or None if it takes no call."""
    found = {}
    for suffix in MODULES:
        module = import_module(f"bmrlib{suffix}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"bmrlib{suffix}.{name}"
            found[path] = None if name in ("Fit", "ParametricFit") else _arguments(thing)
            if inspect.isclass(thing) and not issubclass(thing, Warning):
                for member in dir(thing):
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = _arguments(getattr(thing, member))
    return found


def _arguments(thing):
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, repr(p.default).split(" at 0x")[0]] for p in parameters]


if __name__ == "__main__":
    record = {
        "interface": interface(),
        "answers": {case: answers(case) for case in FITS | RECORDS},
    }
    with Path(__file__).with_name(f"{sys.argv[1]}.json").open("x") as file:
        json.dump(record, file)
