"""Compiling with Numba: a cache that cannot go stale and may be absent, and a safe Ctrl-C."""

import hashlib
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit

try:
    from numba.core.caching import FunctionCache
except ImportError:  # it is private to Numba, and without it each process compiles for itself
    FunctionCache = object  # type: ignore[assignment, misc]

# As ``fastmath``, this lets sums be reordered so that they vectorise. NaN and infinity still work.
REORDER = {"reassoc", "contract"}
_UNCHECKED = {"cast", "_numba_unpickle"}  # see ``interruptible``


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A decorator like ``numba.njit``, whose options it takes. Dividing by zero is as in NumPy."""
    if function is None:
        return partial(compiled, **options)
    dispatcher: Any = njit(error_model="numpy", **options)(function)
    with suppress(Exception):  # no folder is writable, or Numba's cache has changed
        dispatcher._cache = _Cache(function)
    return dispatcher


@contextmanager
def interruptible() -> Iterator[None]:
    """Put off Ctrl-C for a moment if it lands where it would crash the process.

    To pass a ``Generator`` in or an array out, compiled code calls a little Python, and does not
    check it for an exception.
    """
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def safe(frame: Any) -> bool:
        return _UNCHECKED.isdisjoint(f.f_code.co_name for f, _ in traceback.walk_stack(frame))

    def handler(number: int, frame: Any) -> None:
        if safe(frame):
            usual(number, frame)
        else:
            sys.setprofile(retry)  # which Python runs at each call and return

    def retry(frame: Any, *_: Any) -> None:
        if safe(frame):
            sys.setprofile(None)
            usual(signal.SIGINT, frame)

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


class _Cache(FunctionCache):
    """Numba watches only a function's own file. This watches every file with compiled code."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple:
        return sig, codegen.magic_tuple(), _digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file, or one that names a class of another version
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, say, is no reason to fail
            super().save_overload(sig, data)


@cache
def _digest() -> str:
    """Compiled code may read constants from these files alone, which a test holds it to."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"@compiled" in text)).hexdigest()
