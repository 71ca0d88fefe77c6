"""The reader of format 1, which the first release wrote. Files exist, so its rules never change.

Its fits are Bernstein posteriors with fixed margins. It has no digest, so each array is checked.
"""

from datetime import timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bmrlib._fit.catalogue import LAWS, MARGINS
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.record.record import Record

_SETTINGS = {"margin_uncertainty": bool, "sampler": str, "warmup": int, "thin": int}
_FIELDS = {
    "empirical": ("values", "positions", "knots", "moved"),
    "gev": ("estimate", "parameters"),
    "frechet": (),
}


def read(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> FittedParts:
    """The fit in a file. Anything amiss raises some exception."""
    settings, names = header["settings"], header["columns"]
    for name, values in arrays.items():
        _require(name == "index" or (values.dtype.kind in "bif" and np.isfinite(values).all()))
    _require(all(isinstance(settings[name], kind) for name, kind in _SETTINGS.items()))
    _require(("step_size" if settings["sampler"] == "nuts" else "concentration") in settings)
    _require(settings["sampler"] == "nuts" or len(names) == 2 or "basis" in settings)
    _require(settings["law"] in ("exact", "approximate"))
    _require(settings["method"] in ("likelihood", "angular"))
    threshold = settings["threshold"] if settings["method"] == "angular" else None
    _require(threshold is None or 0 < threshold < 1)

    indices, weights, chains = arrays["indices"], arrays["weights"], settings["chains"]
    stats = {name: arrays[f"stats/{name}"] for name in header["stats"]}
    _require(indices.dtype.kind == "i" and indices.shape[1:] == (len(names),))
    _require(weights.shape == (chains, settings["draws"], len(indices)) and weights.min() >= 0)
    _require(all(values.shape[:2] == weights.shape[:2] for values in stats.values()))
    _require(np.allclose(weights @ indices / settings["order"], 1 / len(names), atol=1e-6))
    laws = LAWS["bernstein"].cls(indices, weights.reshape(-1, len(indices)), settings["law"])
    laws.model()  # which checks the indices

    index = pd.Index(arrays["index"], name=header["index_name"])
    if (zone := header["time_zone"]) is not None:
        zone = ZoneInfo(zone) if isinstance(zone, str) else timezone(timedelta(seconds=zone))
        index = index.tz_localize("UTC").tz_convert(zone)
    _require(arrays["data"].shape == (len(index), len(names)) and len(index) >= 10)
    record = Record(pd.DataFrame(arrays["data"], index, names))
    estimates, margins = (
        tuple(_margin(settings["margins"], arrays, f"{group}/{j}") for j in range(len(names)))
        for group in ("margins", "versions")
    )
    return FittedParts(
        laws, settings, chains, stats, margins, threshold, record=record, estimates=estimates
    )


def _margin(kind: str, arrays: dict[str, np.ndarray], folder: str) -> Any:
    fields = [arrays[f"{folder}/{name}"] for name in _FIELDS[kind]]
    if kind == "gev":
        estimate, parameters = fields
        _require(estimate.shape == parameters.shape[1:] == (3,))
        _require(min(estimate[1], parameters[:, 1].min()) > 0)
    elif kind == "empirical":
        values, positions, knots, moved = fields
        _require(values.ndim == knots.ndim == 1 and len(values) > 1 and len(moved) > 0)
        _require(values.shape == positions.shape and moved.shape[1:] == knots.shape)
        _require(all((np.diff(field) >= 0).all() for field in fields))
        _require(all(field.min() >= 0 and field.max() <= 1 for field in fields[1:]))
    return MARGINS[kind].cls(*fields)


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("The file breaks a rule of format 1.")
