"""The file of a saved fit: a NumPy ``.npz`` archive with a JSON header, and no pickle.

The header holds the fit as a tree, whose arrays are the other members, and a digest of both. Every
released format must stay readable. To change this one, raise ``VERSION``, migrate the old tree
as ``_from_format_3`` does, and add example files to ``tests/fit/saved``.
"""

import hashlib
import io
import json
import os
import zipfile
from dataclasses import fields, replace
from datetime import timedelta, timezone
from pathlib import Path
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bmrlib._beyond.custom import ModelLaws
from bmrlib._core.arguments import fits_in_memory
from bmrlib._core.files import replacing
from bmrlib._core.margin import inferred_bounds
from bmrlib._fit.catalogue import LAWS, MARGINS, Kind
from bmrlib._fit.estimation import FittedParts
from bmrlib._fit.record.axis import TimeAxis
from bmrlib._fit.record.record import Record
from bmrlib._fit.storage import format_1
from bmrlib._version import __version__

FORMAT = "bmrlib fit"
VERSION = 4
_FIT = (
    "laws",
    "settings",
    "chains",
    "stats",
    "margins",
    "threshold",
    "record",
    "estimates",
    "joint",
    "given",
    "sampled",
)
_RECORD = (
    "data",
    "drivers",
    "location",
    "scale",
    "divisors",
    "bounds",
    "axis",
    "order",
    "threshold",
    "uses_gaps",
    "stated_bounds",
)

PathLike: TypeAlias = str | os.PathLike[str]
Arrays: TypeAlias = dict[str, np.ndarray]


def write(fitted: FittedParts, path: PathLike) -> None:
    """Replace ``path`` in one step, so that a failure leaves any earlier file whole."""
    if isinstance(fitted.laws, ModelLaws):
        raise ValueError(
            "This fit cannot be saved. A saved fit holds no code, so the models of your own "
            "estimator can be stored only if all are Bernstein laws with the same indices. Keep "
            "the estimator and its seed, and fit again, or save the tables of answers."
        )
    target = _path(path).resolve()
    if not os.path.isdir(target.parent):
        raise ValueError(f"Cannot save to {path}: its folder does not exist. Create it first.")
    if os.path.isdir(target):
        raise ValueError(f"Cannot save to {path}: it is a folder. Add a file name.")
    arrays: dict[str, Any] = {}
    tree = _encoded(fitted, "fit", arrays)
    header = {"format": FORMAT, "version": VERSION, "bmrlib": __version__, "fit": tree}
    header["digest"] = _digest(tree, arrays)
    try:
        with replacing(target) as file:
            np.savez_compressed(file, header=np.array(json.dumps(header)), **arrays)
    except OSError as error:
        reason = f"Cannot save the fit: {error.strerror or error}. Any earlier file is unchanged"
        raise OSError(error.errno, reason, str(path)) from None


def read(path: PathLike) -> FittedParts:
    """The contents of a file that any release wrote."""
    source = _path(path)
    if source.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a saved fit in it.")
    if not source.is_file():
        raise ValueError(f"There is no file {path}. Check the name and the working folder.")
    damaged = ValueError(
        f"{path} is not a whole saved fit: it is truncated, damaged or another kind of file. "
        "Copy it again, or save the fit again."
    )
    # Damage can make the parsers of zip, NumPy and JSON raise almost anything.
    with source.open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            header = json.loads(_member(archive, "header.npy").item())
            newer = header["version"] > VERSION
            size = sum(member.file_size for member in archive.infolist())
            # No data compress by more than a factor of about 1,000.
            if header["format"] != FORMAT or size > 1100 * source.stat().st_size:
                raise damaged
        except Exception:
            raise damaged from None
        if newer:
            raise ValueError(
                f"{path} has format version {header['version']}, from a newer bmrlib "
                f"({header.get('bmrlib')}). This one reads up to version {VERSION}: upgrade it."
            )
        fits_in_memory(size // 8, f"Loading {path}", "Fit again with fewer draws.")
        try:
            names = set(archive.namelist()) - {"header.npy"}
            arrays = {name.removesuffix(".npy"): _member(archive, name) for name in names}
            if header["version"] == 1:
                return _with_derived(format_1.read(header, arrays))
            if header["digest"] != _digest(header["fit"], arrays):
                raise damaged
            if header["version"] == VERSION:
                return _decoded(header["fit"], arrays)
            if header["version"] == 2:
                _from_format_2(header["fit"]["parts"], arrays)
            elif header["version"] != 3:
                raise damaged
            _from_format_3(header["fit"]["parts"], arrays)
            return _with_derived(_decoded(header["fit"], arrays))
        except _UnknownKindError as error:
            raise ValueError(
                f"{path} holds a {error}, which this bmrlib does not know. It was saved by "
                f"bmrlib {header.get('bmrlib')}: upgrade to that."
            ) from None
        except Exception:
            raise damaged from None


def _from_format_2(fit: dict[str, Any], arrays: Arrays) -> None:
    """There a smooth margin was censored only below, at its ``limit``, and kept its own ``floor``.

    A record did not know the frequency of its rows or its columns' order, and had no threshold.
    """
    record, floors = fit["record"]["parts"], []
    for margin in fit["estimates"] + fit["margins"]:
        if margin["kind"] == "smooth margin":
            parts = margin["parts"]
            floor, limit = (-np.inf if parts[k] is None else parts[k] for k in ("floor", "limit"))
            parts["lumps"] = [limit, np.inf]
            floors.append([floor, np.inf])
    bounds = np.array(floors[-len(fit["margins"]) :]) if floors else None
    record["bounds"] = _encoded(bounds, "fit/record/bounds", arrays)
    record |= {"frequency": "", "order": [], "threshold": None}


def _from_format_3(fit: dict[str, Any], arrays: Arrays) -> None:
    """There a record kept only the frequency of its time axis, and not who had set its bounds."""
    record = fit["record"]["parts"]
    record["axis"] = _encoded(TimeAxis.of(None, record["frequency"]), "fit/record/axis", arrays)
    record |= {"uses_gaps": "incomplete" in fit["settings"]["parts"], "stated_bounds": []}


def _with_derived(fitted: FittedParts) -> FittedParts:
    """An older fit, with what it lacks worked out from its settings and the rows that it kept."""
    record = fitted.record
    axis = TimeAxis.of(record.times, record.axis.frequency, record.data.index.name)
    stated = tuple(
        name
        for j, name in enumerate(record.names)
        if np.isfinite(record.bounds_of(j)).any()
        and record.bounds_of(j) != inferred_bounds(record.data[name].to_numpy())
    )
    record = replace(record, axis=axis, stated_bounds=stated)
    # Such a file does not say which options were defaults, so these are taken as the user's.
    options = ("method", "margins", "threshold", "tails")
    given = {name: value for name, value in fitted.settings.items() if name in options}
    return replace(fitted, record=record, given=given, sampled="sampler" in fitted.settings)


class _UnknownKindError(Exception):
    pass


def _path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file name, but is {path!r:.80}.")
    return Path(path).expanduser()


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    # Only reading a member to its end compares its checksum.
    return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)


def _digest(tree: Any, arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(tree, sort_keys=True).encode())
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _kinds() -> dict[str, Kind]:
    kinds = {"fit": Kind(FittedParts, _FIT), "record": Kind(Record, _RECORD)}
    kinds["time axis"] = Kind(TimeAxis, ("times", "frequency", "in_years"))
    kinds |= {f"{name} margin": kind for name, kind in MARGINS.items()}
    return kinds | {f"{name} law": kind for name, kind in LAWS.items()}


def _encoded(value: Any, place: str, arrays: Arrays) -> Any:
    """``value`` as JSON, with its arrays put in ``arrays`` and named after their ``place``."""

    def node(kind: str, parts: dict[str, Any]) -> dict[str, Any]:
        encoded = {name: _encoded(part, f"{place}/{name}", arrays) for name, part in parts.items()}
        return {"kind": kind, "parts": encoded}

    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        arrays[place] = value
        return {"kind": "array", "member": place}
    if isinstance(value, tuple | list):
        return [_encoded(item, f"{place}/{i}", arrays) for i, item in enumerate(value)]
    if isinstance(value, dict):
        return node("dict", value)
    if isinstance(value, pd.DataFrame):
        columns = [column.to_numpy() for _, column in value.items()]
        parts = {"names": value.columns.tolist(), "columns": columns, "label": value.index.name}
        return node("table", parts | _encoded_index(value.index))
    for name, kind in _kinds().items():
        if type(value) is kind.cls:
            held = [getattr(value, field.name) for field in fields(value)]
            return node(name, dict(zip(kind.fields, held, strict=True)))
    raise TypeError(f"A {type(value).__name__} cannot be saved: it is not in the catalogue.")


def _decoded(node: Any, arrays: Arrays) -> Any:
    if isinstance(node, list):
        return tuple(_decoded(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if node["kind"] == "array":
        return arrays[node["member"]]
    parts = {name: _decoded(part, arrays) for name, part in node["parts"].items()}
    if node["kind"] == "dict":
        return parts
    if node["kind"] == "table":
        return _table(**parts)
    if (kind := _kinds().get(node["kind"])) is None:
        raise _UnknownKindError(node["kind"])
    pairs = zip(fields(kind.cls), kind.fields, strict=True)
    return kind.cls(**{field.name: parts[name] for field, name in pairs if name in parts})


def _encoded_index(index: pd.Index) -> dict[str, Any]:
    """The labels as an array, and their time zone: a name, or seconds east of UTC."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        name = getattr(index.tz, "key", None)
        offset = index.tz.utcoffset(None) or timedelta(0)
        return {"index": index.tz_convert(None).to_numpy(), "zone": name or offset.total_seconds()}
    return {"index": index.to_numpy(None if index.dtype.kind in "iufM" else str), "zone": None}


def _table(
    names: tuple, columns: tuple, label: Any, index: np.ndarray, zone: str | float | None
) -> pd.DataFrame:
    labels = pd.Index(index, name=label)
    if zone is not None:
        tz = ZoneInfo(zone) if isinstance(zone, str) else timezone(timedelta(seconds=zone))
        labels = labels.tz_localize("UTC").tz_convert(tz)
    return pd.DataFrame(dict(zip(names, columns, strict=True)), labels)
