"""Checks of arguments, shared by every layer so that the messages read alike."""

from collections.abc import Collection
from decimal import Decimal
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

MEMORY_LIMIT = 4 * 2**30


def unmasked(value: Any) -> Any:
    """``value`` with NaN wherever NumPy masks it. ``np.asarray`` would show what lies beneath."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data.astype(object))
    return [unmasked(item) for item in value] if isinstance(value, list | tuple) else value


def floats(name: str, value: ArrayLike) -> Array:
    """``value`` as an array of floats without NaN."""
    try:
        array = np.asarray(unmasked(value), dtype=float)
    except OverflowError:
        raise ValueError(
            f"{name} holds a number too large for a float. Use a smaller one."
        ) from None
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, but is {value!r:.80}.") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} holds a missing value (NaN or masked). Remove or replace it.")
    return array


def _require(name: str, array: Array, valid: NDArray[np.bool_], demand: str) -> Array:
    if not valid.all():
        raise ValueError(f"{name} must {demand}, but got {array[~valid].flat[0]:g}.")
    return array


def finite(name: str, value: ArrayLike) -> Array:
    """``value`` as an array of finite floats."""
    array = floats(name, value)
    return _require(name, array, np.isfinite(array), "be finite")


def positive(name: str, value: ArrayLike, *, infinite: bool = False) -> Array:
    """``value`` as an array of floats above zero, which are finite unless ``infinite``."""
    array = floats(name, value) if infinite else finite(name, value)
    return _require(name, array, array > 0, "be above zero")


def probabilities(name: str, value: ArrayLike) -> Array:
    """``value`` as an array of floats in the open interval (0, 1)."""
    array = floats(name, value)
    valid = (array > 0) & (array < 1)
    return _require(name, array, valid, "lie strictly between 0 and 1 (write 95% as 0.95)")


def unit_interval(name: str, value: ArrayLike) -> Array:
    """``value`` as an array of floats in the closed interval [0, 1]."""
    array = floats(name, value)
    return _require(name, array, (array >= 0) & (array <= 1), "lie between 0 and 1")


def scalar(name: str, array: Array) -> float:
    """The one number in ``array``."""
    if array.ndim:
        raise ValueError(f"{name} must be a single number, but has shape {array.shape}.")
    return float(array)


def vector(name: str, array: Array) -> Array:
    """One number or a sequence of them, as an array (n,) with n ≥ 1."""
    if not array.size:
        raise ValueError(f"{name} is empty. Give at least one number.")
    if array.ndim > 1:
        raise ValueError(
            f"{name} must be one number or a sequence of them, not shape {array.shape}."
        )
    return np.atleast_1d(array)


def integer(name: str, value: Any, minimum: int, maximum: float = 10**15) -> int:
    """``value`` as a whole number from ``minimum`` to ``maximum``."""
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < minimum:
        shown = grouped(value) if whole else repr(value)
        raise ValueError(f"{name} must be a whole number of at least {minimum}, but is {shown}.")
    if value > maximum:
        raise ValueError(
            f"{name} must be at most {grouped(int(maximum))}, the limit that memory and time set, "
            f"but is {grouped(value)}. Lower {name}."
        )
    return int(value)


def grouped(count: int) -> str:
    """A whole number of any size, for a message."""
    return f"{count:,}" if abs(count) < 10**15 else f"{Decimal(int(count)):.0e}"


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """``value``, which must be one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def generator(rng: Seed) -> np.random.Generator:
    """The generator that a seed stands for."""
    if isinstance(rng, np.random.RandomState):
        # The old kind of generator cannot spawn a stream for each chain.
        rng = int(rng.randint(2**31))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number of at least 0 or a NumPy Generator, but is {rng!r}."
        ) from None


def fits_in_memory(count: int, what: str, remedy: str) -> None:
    """Refuse, before any work, a job that would hold ``count`` floats."""
    if 8 * count > MEMORY_LIMIT:
        need = f"{count / 2**27:,.1f}" if count < 10**15 else grouped(count // 2**27)
        raise ValueError(
            f"{what} would need {need} GiB of memory, and the limit is "
            f"{MEMORY_LIMIT / 2**30:.0f} GiB. {remedy}"
        )


def counted(count: int, noun: str) -> str:
    """``"1 row"``, ``"1,200 rows"``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
