"""What tests and docstring examples share: the usual imports, and figures that stay off screen."""

from importlib import import_module

import matplotlib
import pytest

matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def _usual_imports(doctest_namespace):
    modules = {"np": "numpy", "pd": "pandas", "bmr": "bmrlib"}
    for part in ("checks", "datasets", "derivations", "plots", "studies", "verification"):
        modules[part] = f"bmrlib.{part}"
    doctest_namespace.update({name: import_module(module) for name, module in modules.items()})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
