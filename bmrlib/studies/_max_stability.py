"""The size and power of the test of max-stability."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bmrlib._core.arguments import Array
from bmrlib._paper.logistic import Logistic
from bmrlib.checks import max_stability
from bmrlib.studies._scores import SCENARIOS
from bmrlib.studies._study import Study

# The first four are max-stable.
_SIMULATORS: dict[str, Callable[[int, np.random.Generator], Array]] = {
    "logistic": SCENARIOS[2].sample,
    "husler-reiss": SCENARIOS[1].sample,
    "coles-tawn": SCENARIOS[3].sample,
    "rounded": lambda n, rng: np.round(2 * np.log(SCENARIOS[3].sample(n, rng))),
    "normal": lambda n, rng: rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n),
    "negated": lambda n, rng: -Logistic(0.5).sample(n, rng),
}


def rejections(
    rng: np.random.Generator, law: str, n: int, samples: int, simulations: int
) -> dict[str, Any]:
    """The share of a batch of samples in which the test rejects at the 5% level."""
    batch = _SIMULATORS[law](samples * n, rng).reshape(samples, n, 2)
    p = [max_stability(sample, replicates=simulations, rng=rng)["p_value"] for sample in batch]
    return {"rejected": np.mean(np.array(p) <= 0.05)}


STUDIES = [
    Study(
        "max-stability",
        rejections,
        {f"{law}, n = {n}": {"law": law, "n": n} for law in _SIMULATORS for n in (40, 200)},
        replicates=10,
        settings={"samples": 50, "simulations": 79},
    )
]
