"""The studies behind the book."""

import pkgutil
from importlib import import_module
from pathlib import Path

from bmrlib.studies._study import Study


def catalogue() -> dict[str, Study]:
    """The studies whose results the book shows, by name.

    Examples
    --------
    >>> study = studies.catalogue()["paper-angular"]
    >>> len(study.cells), study.replicates
    (6, 500)
    """
    # A module of this package offers its studies in a sequence named STUDIES.
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return {
        study.name: study
        for module in modules
        if module.name != "__main__"
        for study in getattr(import_module(f"bmrlib.studies.{module.name}"), "STUDIES", ())
    }
