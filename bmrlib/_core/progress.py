"""Showing how far a sampler has come: a bar for a person, and a line or two for a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from time import monotonic
from typing import Any, TypeAlias

from numba.core.event import Listener, install_listener
from tqdm import tqdm

from bmrlib._core.compile import interruptible

# A sampler calls this with the share of its whole work that it has just done.
Advance: TypeAlias = Callable[[float], object]

_BAR = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}<{remaining}"
_QUIET = 2.0  # seconds of sampling before anything is shown
_REFRESH = 0.2


def no_progress(share: float) -> None:
    """Report progress to nobody."""


@contextmanager
def progress_bar(shown: bool) -> Iterator["Progress"]:
    """A function for a sampler to report to. Shown or not, Ctrl-C stops the sampler cleanly."""
    progress = Progress(shown and sys.stderr is not None)
    with interruptible(), install_listener("numba:compile", progress):
        try:
            yield progress
        finally:
            progress.clear()


class Progress(Listener):
    """It hears from Numba when compiling starts and ends, and stops its clock in between."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._notebook = shown, type(sys.stderr).__module__.startswith("ipykernel")
        self._watched = shown and (self._notebook or sys.stderr.isatty())
        self._start = self._paused = monotonic()
        self._done, self._due, self._depth = 0.0, _QUIET, 0
        self._label, self._line = "Sampling", ""
        self._output: Any = None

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

    def __call__(self, share: float) -> None:
        self._done = min(self._done + share, 1.0)
        if (elapsed := monotonic() - self._start) >= self._due:
            self._due = elapsed + _REFRESH if self._watched else float("inf")
            style: dict[str, Any] = {"prefix": self._label, "ascii": True, "bar_format": _BAR}
            self._show(tqdm.format_meter(self._done, 1.0, elapsed, **style))

    def restart(self, reason: str) -> None:
        """Start the bar again, and say why the sampler goes on."""
        self._due = max(_QUIET - (monotonic() - self._start), 0) if not self._line else _REFRESH
        self._start, self._done, self._label = monotonic(), 0.0, f"Sampling on, as {reason}:"

    def clear(self) -> None:
        """Leave no trace of a bar."""
        if self._watched and self._line:
            self._show("", end="\r")

    def _show(self, line: str, end: str = "") -> None:
        if self._watched and self._notebook:
            # A notebook keeps a coloured strip for the error stream, even once it is empty.
            self._output = self._output or import_module("IPython.display").DisplayHandle()
            show = self._output.update if self._line else self._output.display
            show({"text/plain": line}, raw=True)
        elif self._shown:
            text = "\r" + line.ljust(len(self._line)) if self._watched else line + "\n"
            print(text, end=end, file=sys.stderr, flush=True)
        self._line = line
