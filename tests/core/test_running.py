"""What a person sees of a long fit, how it is stopped, and what is refused beforehand."""

import io
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numba.core.event import trigger_event

import bmrlib as bmr
from bmrlib import studies
from bmrlib._core import progress
from bmrlib._paper.angular import AngularEstimator

POSIX = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
PAIRS = bmr.Logistic(alpha=0.5).sample(300, rng=0)
WIDE = bmr.Logistic(alpha=0.5, dim=51).sample(2500, rng=0)


@POSIX
def test_ctrl_c_stops_fits_that_would_run_for_days():
    script = """
import signal, sys, warnings
import bmrlib as bmr
signal.signal(signal.SIGINT, signal.default_int_handler)
bmr._core.progress._QUIET = 0.1
warnings.simplefilter("ignore")
z = bmr.Logistic(alpha=0.5).sample(2000, rng=0)
for options in [{}, {"method": "angular"}, {"method": "angular", "sampler": "metropolis"}]:
    bmr.fit(z, draws=4, warmup=4, progress=False, **options)
    try:
        bmr.fit(z, draws=4, thin=10**10, **options)
    except KeyboardInterrupt:
        print("stopped", file=sys.stderr)
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        try:
            for _ in range(3):
                assert b"Sampling" in process.stderr.readline()
                process.send_signal(signal.SIGINT)
                assert process.stderr.readline() == b"stopped\n"
            assert process.wait(timeout=60) == 0
        finally:
            process.kill()


@POSIX
def test_ctrl_c_while_a_generator_is_handed_over_does_not_crash():
    # Numba calls ctypes.cast, and that calls _cast, so the signal lands at the worst moment.
    script = """
import ctypes, signal
import numpy as np
from bmrlib._paper.gibbs import log_gamma
from bmrlib._core.progress import progress_bar
signal.signal(signal.SIGINT, signal.default_int_handler)
rng, cast = np.random.default_rng(0), ctypes._cast
log_gamma(1.0, rng)
ctypes._cast = lambda *arguments: signal.raise_signal(signal.SIGINT) or cast(*arguments)
try:
    with progress_bar(False):
        log_gamma(1.0, rng)
except KeyboardInterrupt:
    print("stopped")
"""
    assert subprocess.check_output([sys.executable, "-c", script]) == b"stopped\n"


def test_a_fit_of_many_covariates_is_announced_before_it_starts():
    with pytest.raises(bmr.BmrWarning, match=r"roughly \d\d minutes.*method='averaged'"):
        bmr.fit(WIDE, law="approximate")


def test_a_fit_of_many_covariates_returns_to_python_every_few_sweeps():
    shares, estimator = [], AngularEstimator(chains=1, draws=1, warmup=11, thin=1)
    angles = WIDE[:125] / WIDE[:125].sum(axis=1, keepdims=True)
    next(estimator.given(angles, np.random.default_rng(0), shares.append))
    assert 12 * max(shares) < 5  # sweeps, each of which takes about 25 ms


@pytest.mark.parametrize("method", ["likelihood", "angular", "averaged"])
@pytest.mark.parametrize(
    ("name", "power"),
    [("warmup", 9), ("draws", 9), ("chains", 9), ("warmup", 400), ("draws", 400), ("thin", 5000)],
)
def test_a_huge_schedule_is_refused(method, name, power):
    with pytest.raises(ValueError, match=rf"memory.*Lower {name}|{name} is .*limit"):
        bmr.fit(PAIRS, method=method, **{name: 10**power})


@pytest.mark.parametrize("huge", [10**13, 10**400], ids=["1e13", "1e400"])
@pytest.mark.parametrize(
    "call",
    [
        lambda n: bmr.fit(PAIRS, order=n),
        lambda n: bmr.fit(PAIRS, order=n, method="angular"),
        lambda n: bmr.fit(PAIRS, order=n, method="angular", sampler="metropolis"),
        lambda n: bmr.fit(WIDE[:300], order=n, law="approximate"),
        lambda n: bmr.fit(PAIRS, warmup=min(n, 10**8)),
        lambda n: bmr.Logistic(n),
        lambda n: bmr.Logistic(0.5, dim=n),
        lambda n: bmr.Independence().sample(n),
        lambda n: studies.draw_prior(n, order=11),
        lambda n: studies.draw_smooth_prior(n, PAIRS),
    ],
)
def test_every_huge_whole_number_is_refused(call, huge):
    with pytest.raises(ValueError, match=r"memory|too large|must lie"):
        call(huge)


def shown(monkeypatch, *, terminal, on=True, reason="", kind=io.StringIO):
    """What a sampler writes if it compiles for 40 s, and then takes 100 steps of a second."""
    stream, clock = kind(), [time.monotonic()]
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "monotonic", lambda: clock[0])
    with progress.progress_bar(on) as advance:
        for _ in range(2):
            with trigger_event("numba:compile"), trigger_event("numba:compile"):
                clock[0] += 20
        for _ in range(100):
            clock[0] += 1.0001
            advance(0.01)
        if reason:
            advance.restart(reason)
            clock[0] += 5
            advance(0.5)
    return stream.getvalue()


def test_the_bar_says_that_it_compiles_and_does_not_count_that(monkeypatch):
    text = shown(monkeypatch, terminal=True)
    lines = text.split("\r")
    assert "compiling" in lines[1] and "\n" not in text
    assert "00:02<01:38" in next(line for line in lines if "%" in line)
    assert len(lines) > 90 and not lines[-2].strip()


def test_a_log_gets_two_lines_and_a_silent_fit_none(monkeypatch):
    compiling, sampling = shown(monkeypatch, terminal=False).splitlines()
    assert "compiling" in compiling and "00:02<01:38" in sampling
    assert shown(monkeypatch, terminal=True, on=False) == ""


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_says_why_it_goes_on(monkeypatch, terminal):
    last = shown(monkeypatch, terminal=terminal, reason="R-hat is 2").strip().splitlines()[-1]
    assert "R-hat is 2" in last and "50%" in last and "00:05<00:05" in last


def test_a_notebook_gets_one_output_that_ends_empty_and_nothing_on_its_error_stream(monkeypatch):
    calls = []
    monkeypatch.setattr(
        "IPython.core.display_functions.display", lambda data, **how: calls.append((data, how))
    )
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})
    assert shown(monkeypatch, terminal=False, kind=stream) == ""
    assert [how.get("update", False) for _, how in calls] == [False] + [True] * (len(calls) - 1)
    assert "%|" in calls[-2][0]["text/plain"] and calls[-1][0] == {"text/plain": ""}
