"""Running several Markov chains in short bursts, so that Ctrl-C and progress bars work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bmrlib._core.arguments import Array, fits_in_memory, integer
from bmrlib._core.errors import BmrWarning, warn
from bmrlib._core.progress import Advance

# A chain makes the given number of sweeps for each row of the array and stores its state there.
# The flag is true during the warm-up, when it may adapt.
Chain: TypeAlias = Callable[[Array, int, bool], object]

# Work is counted in arithmetic operations, of which about this many take a second.
SECOND = 10**9
_BURST = SECOND // 10
_LONG = 300 * SECOND
_RANGES = {"chains": (1,), "draws": (1,), "warmup": (0, 10**8), "thin": (1,)}


@dataclass(frozen=True)
class Schedule:
    """Each chain discards ``warmup`` sweeps, then keeps one sweep in ``thin``, ``draws`` times."""

    chains: int
    draws: int
    warmup: int
    thin: int

    def override(self, **options: Any) -> "Schedule":
        """This schedule with those of its options that are given, checked. Others are ignored."""
        given = {name: options[name] for name in _RANGES if options.get(name) is not None}
        checked = {name: integer(name, value, *_RANGES[name]) for name, value in given.items()}
        return Schedule(**vars(self) | checked)

    @property
    def sweeps(self) -> int:
        """How many each chain makes."""
        return self.warmup + self.draws * self.thin

    def settings(self, sampler: str) -> dict[str, Any]:
        """What a fit records of a run."""
        return {"sampler": sampler, "warmup": self.warmup, "thin": self.thin}

    def prepare(self, size: int, cost: int, advice: str = "") -> None:
        """Refuse too many draws of ``size``, and announce a long run of sweeps of this ``cost``."""
        fits_in_memory(
            self.chains * self.draws * size,
            f"Keeping {self.chains:,} × {self.draws:,} draws of {size:,} numbers",
            "Lower draws (and raise thin instead), chains or order.",
        )
        if (work := self.chains * self.sweeps * cost) > _LONG:
            minutes = work / SECOND / 60
            span = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:,.0f} hours"
            warn(
                f"This fit will take roughly {span}, for {self.chains:,} chains of {self.sweeps:,} "
                f"sweeps. Ctrl-C stops it. To be quicker, {advice}lower draws, thin or warmup.",
                BmrWarning,
            )


def run_chains(
    start: Callable[[np.random.Generator], Chain],
    schedule: Schedule,
    rng: np.random.Generator,
    advance: Advance,
    *,
    size: int,
    cost: int,
    advice: str = "",
) -> Array:
    """States (chain, draw, ``size``) from chains whose sweeps take about ``cost`` operations."""
    schedule.prepare(size, cost, advice)
    chains, draws, warmup, thin = schedule.chains, schedule.draws, schedule.warmup, schedule.thin
    states = np.empty((chains, draws, size))
    burst = max(1, _BURST // cost)
    share = 1 / (chains * schedule.sweeps)
    rows = max(1, burst // thin)
    for kept in states:
        chain = start(rng.spawn(1)[0])
        for done in range(0, warmup, burst):
            sweeps = min(burst, warmup - done)
            chain(kept[:1], sweeps, True)
            advance(share * sweeps)
        for row in range(0, draws, rows):
            block = kept[row : row + rows]
            for done in range(0, thin, burst):
                sweeps = min(burst, thin - done)
                chain(block, sweeps, False)
                advance(share * sweeps * len(block))
    return states
