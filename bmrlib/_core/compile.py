"""Compiling with Numba: a cache that cannot go stale and may be absent, and a safe Ctrl-C."""

import hashlib
import os
import pickle
import shutil
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba

from bmrlib._core.files import replacing

try:
    from numba.core.caching import NullCache
except ImportError:  # It is private to Numba. Without it, each process compiles for itself.
    NullCache = object  # type: ignore[assignment, misc]

# As ``fastmath``, this lets sums be reordered so that they vectorise. NaN and infinity still work.
REORDER = {"reassoc", "contract"}
_UNCHECKED = {"cast", "_numba_unpickle"}  # see ``interruptible``
_PACKAGE = Path(__file__).parents[1]
_FOLDERS_KEPT = 10

# These are read at import, since the files may change under a running process. Compiled code may
# take constants from these files alone, which a test checks.
_SOURCES = {
    path: text
    for path in sorted(_PACKAGE.rglob("*.py"))
    if path.is_file() and b"@compiled" in (text := path.read_bytes())
}
_DIGEST = hashlib.sha256(b"".join([numba.__version__.encode(), *_SOURCES.values()]))


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A decorator like ``numba.njit``, whose options it takes. Dividing by zero is as in NumPy."""
    if function is None:
        return partial(compiled, **options)
    dispatcher: Any = numba.njit(error_model="numpy", **options)(function)
    with suppress(OSError):  # There is no cache without the source.
        path = Path(function.__code__.co_filename)
        if (text := path.read_bytes()) != _SOURCES.get(path):
            # The file has changed since the package was imported, so this is another version.
            _SOURCES[path] = text
            _DIGEST.update(text)
        if NullCache is not object:
            dispatcher._cache = _Cache(function, _DIGEST.hexdigest()[:16])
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


class _Cache(NullCache):
    """A folder for each version of the sources, and in it a file for each signature and processor.

    Numba's own cache watches only a function's own file, and reuses the names of its files. Here
    a name fixes the contents, so a write that fails cannot leave other code in their place.
    """

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # The first place that can be written is used.
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        places = [chosen] if chosen else [_PACKAGE / "__pycache__", Path(home, "numba")]
        self._folders = [Path(place, f"bmrlib-{digest}") for place in places]

    def _files(self, signature: Any, context: Any) -> list[Path]:
        key = self._name, signature, context.codegen().magic_tuple(), sys.implementation.cache_tag
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return [folder / f"{name}.nbc" for folder in self._folders]

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # Numba's private interface may have changed.
            context.refresh()
            for path in self._files(signature, context):
                with suppress(Exception):  # The file is absent or damaged.
                    saved, code = pickle.loads(path.read_bytes())
                    with suppress(OSError):
                        os.utime(path.parent)
                    if saved == signature:
                        return numba.core.compiler.CompileResult._rebuild(context, *code)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # Numba's private interface may have changed.
            if result.library.has_dynamic_globals:  # The code holds addresses in this process.
                return
            content = numba.core.serialize.dumps((signature, result._reduce()))
            for path in self._files(signature, result.target_context):
                with suppress(OSError):  # The disk is full or read-only.
                    _make_folder(path.parent)
                    with replacing(path) as file:
                        file.write(content)
                    return


def _make_folder(folder: Path) -> None:
    """Make a version's folder if it is new, and delete those that have gone unused for longest."""
    if not folder.exists():
        folder.mkdir(parents=True, exist_ok=True)
        versions = folder.parent.glob("bmrlib-" + "[0-9a-f]" * 16)
        for old in sorted(versions, key=os.path.getmtime)[:-_FOLDERS_KEPT]:
            shutil.rmtree(old, ignore_errors=True)
