"""Showing how far a sampler has come: a bar for a person, and a line or two for a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any, TypeAlias

from numba.core.event import Listener, install_listener
from tqdm import tqdm

from bmrlib._core.compile import interruptible

# A sampler calls this with the share of its whole work that it has just done.
Advance: TypeAlias = Callable[[float], object]

_BAR = "Sampling {percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}"
_QUIET = 2.0  # seconds of sampling before anything is shown
_REFRESH = 0.2


def no_progress(share: float) -> None:
    """Report progress to nobody."""


@contextmanager
def progress_bar(shown: bool) -> Iterator[Advance]:
    """A function for a sampler to report to. Shown or not, Ctrl-C stops the sampler cleanly."""
    with interruptible():
        if not shown or sys.stderr is None:
            yield no_progress
            return
        progress = _Progress()
        try:
            with install_listener("numba:compile", progress):
                yield progress.advance
        finally:
            progress.clear()


class _Progress(Listener):
    """It hears from Numba when compiling starts and ends, and stops its clock in between."""

    def __init__(self) -> None:
        self._watched = sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
        self._start = self._paused = monotonic()
        self._done, self._due, self._depth = 0.0, _QUIET, 0
        self._line = ""

    def on_start(self, event: Any) -> None:
        if not self._depth:
            self._paused = monotonic()
            if self._watched or not self._line:
                self._show("Sampling: compiling, which only the first use needs")
        self._depth += 1

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._start += monotonic() - self._paused

    def advance(self, share: float) -> None:
        self._done = min(self._done + share, 1.0)
        if (elapsed := monotonic() - self._start) >= self._due:
            self._due = elapsed + _REFRESH if self._watched else float("inf")
            self._show(tqdm.format_meter(self._done, 1.0, elapsed, ascii=True, bar_format=_BAR))

    def clear(self) -> None:
        if self._watched and self._line:
            print("\r" + " " * len(self._line), end="\r", file=sys.stderr, flush=True)

    def _show(self, line: str) -> None:
        text = "\r" + line.ljust(len(self._line)) if self._watched else line + "\n"
        print(text, end="", file=sys.stderr, flush=True)
        self._line = line
