from types import SimpleNamespace

import numpy as np
import pytest

from bmrlib._core.progress import no_progress


@pytest.fixture(scope="session")
def draw():
    """Run a Bernstein estimator on bare angles or pairs, and lay its weights out by chain."""

    def draw(kind, data, rng=0, advance=no_progress, **options):
        runs = kind(**options).given(np.asarray(data, float), np.random.default_rng(rng), advance)
        found = next(runs)
        laws = found.laws
        weights = laws.weights.reshape(found.chains, -1, len(laws.indices))
        return SimpleNamespace(
            weights=weights, indices=laws.indices, order=laws.order, **vars(found)
        )

    return draw
