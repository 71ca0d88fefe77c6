"""Running several Markov chains in short bursts, so that Ctrl-C and progress bars work."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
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

    def prepare(self, size: int, cost: int, advice: str = "", *, learnt: int = 0) -> None:
        """Refuse too many draws of ``size``, and announce a long run of sweeps of this ``cost``.

        A sampler that learns from its warm-up holds ``learnt`` numbers for each sweep of it.
        """
        held = self.chains * self.warmup * learnt
        fits_in_memory(held, f"A warm-up of {self.warmup:,} sweeps", "Lower warmup.")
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


@dataclass(frozen=True, eq=False)
class Run:
    """The ``states`` (chain, draw, size) that a ``schedule`` kept, and ``stats`` (chain, draw)."""

    states: Array
    schedule: Schedule
    stats: dict[str, Array] = field(default_factory=dict)
    tuning: dict[str, float] = field(default_factory=dict)

    def settings(self, sampler: str) -> dict[str, Any]:
        """What a fit records of the run."""
        warmup, thin = self.schedule.warmup, self.schedule.thin
        return {"sampler": sampler, "warmup": warmup, "thin": thin} | self.tuning


def run_chains(
    start: Callable[[np.random.Generator], Chain],
    schedule: Schedule,
    rng: np.random.Generator,
    advance: Advance,
    *,
    size: int,
    cost: int,
    advice: str = "",
) -> Iterator[Run]:
    """The run that ``schedule`` asks for, and then the same chains at twice the length, and so on.

    A state has ``size`` numbers, and a sweep takes about ``cost`` operations.
    """
    schedule.prepare(size, cost, advice)
    chains = [start(stream) for stream in rng.spawn(schedule.chains)]
    burst, warmup = max(1, _BURST // cost), schedule.warmup
    earlier = np.empty((schedule.chains, 0, size))
    while True:
        thin, first = schedule.thin, earlier.shape[1]
        states = np.empty((schedule.chains, schedule.draws, size))
        states[:, :first] = earlier
        share = 1 / (schedule.chains * (warmup + (schedule.draws - first) * thin))
        rows = max(1, burst // thin)
        for chain, kept in zip(chains, states, strict=True):
            for done in range(0, warmup, burst):
                sweeps = min(burst, warmup - done)
                chain(kept[:1], sweeps, True)
                advance(share * sweeps)
            for row in range(first, schedule.draws, rows):
                block = kept[row : row + rows]
                for done in range(0, thin, burst):
                    sweeps = min(burst, thin - done)
                    chain(block, sweeps, False)
                    advance(share * sweeps * len(block))
        yield Run(states, schedule)
        schedule, earlier, warmup = replace(schedule, thin=2 * thin), states[:, 1::2], 0
