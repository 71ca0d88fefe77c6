"""The paper's method, as ``fit`` runs it. ``bmrlib.plain`` is the same in one slow, short file.

Sections and equations are those of arXiv:2102.09497. This folder imports only from ``_core``.

Section 2, the laws
    bivariate.py            (2.1), (2.4) and (2.6): any bivariate law, from its tail integrals
    families.py             independence, perfect dependence, Hüsler–Reiss and Coles–Tawn
    logistic.py             the logistic law, and Appendix D: its quantiles through Lambert W
    soft_maximum.py         Appendix B

Section 3.1, one covariate
    ranks.py, frechet.py    the margins: by ranks, or known
    angular.py              the angles (``pseudo_angles``) and the estimator: start reading here
    basis.py                the Dirichlet densities of (3.1) (``log_dirichlet``)
    bernstein.py            (3.1) (``BernsteinLaws.angular_density``), (3.2) (``Bernstein`` checks
                            it), and (3.4) for one law (``binomial_law``)
    tables.py               (3.4) and its inverse for all the draws of a fit (``cdf``, ``quantile``)
    prior.py                the order, and the parameters of the Dirichlet prior
    bernstein_estimator.py  what this estimator shares with ``method="likelihood"``

Section 3.2, several covariates, in several/
    approximate.py          (3.5) and (3.6) (``cdf``, ``quantile``)
    exact.py                (2.5), with integrals.py and events.py, which the paper sets aside

Section 4.1, the samplers
    metropolis.py           the paper's, on the logits (3.3) (``sample``)
    gibbs.py                the default, which has the same posterior; several/gibbs.py likewise
"""
