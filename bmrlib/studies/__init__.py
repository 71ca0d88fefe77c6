"""Monte Carlo studies: a resumable runner, scores, and the studies behind the book.

``SCENARIOS`` maps 1, 2 and 3 to the models of the paper's simulation study. Estimates of them are
scored at the probabilities ``Q`` and the covariate values ``X``.

>>> from bmrlib.studies import SCENARIOS, Q, X
>>> SCENARIOS[1].conditional_quantile(Q[:, None], X).shape
(4, 40)
"""

from bmrlib.studies._calibration import draw_prior
from bmrlib.studies._every_maximum import draw_smooth_prior
from bmrlib.studies._runner import load, run
from bmrlib.studies._scores import SCENARIOS, Q, X, cross_validate, score, summarise, tabulate
from bmrlib.studies._study import Study, catalogue

__all__ = [
    "SCENARIOS",
    "Q",
    "Study",
    "X",
    "catalogue",
    "cross_validate",
    "draw_prior",
    "draw_smooth_prior",
    "load",
    "run",
    "score",
    "summarise",
    "tabulate",
]
