"""The averaged method's log posterior, stated plainly in NumPy, with no gradient.

It follows the book's page "The averaged model" line by line, and shares no code with the sampler's
density, which is tested against it. The response is the last of the d = p + 1 columns.
"""

from types import SimpleNamespace as Named

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import betainc, expit, ndtr, ndtri, ndtri_exp

Array = NDArray[np.float64]
J = 23
ANGLES = np.arange(J + 1) / J


def log_posterior(theta: Named, data: Named, fixed: Named) -> float:
    """The log density of the parameters ``theta``, up to a constant.

    ``theta``: ``mu`` and ``log_sigma`` (d, terms), ``xi`` (d,), ``common_xi``, ``logit_blend``
    (one if the tails are pooled, else d), ``kappa``, ``eta`` (p,), ``log_shares`` (5,), ``waves``.
    ``data``: ``values`` (n, d) with NaN for a gap; ``side``, which is −1 for "this much or less"
    and 1 for "this much or more"; the terms ``location`` and ``scale``, each with ones first.
    ``fixed``, the constants from a first fit of the margins: ``mu_hat``, ``sigma_hat``, ``R``,
    ``powers``, ``eta_scale``, ``xi_scale`` (None unless the tails are pooled) and ``rho_max``.
    """
    rows = zip(data.values, data.side, data.location, data.scale, strict=True)
    return log_prior(theta, fixed) + sum(log_likelihood(theta, fixed, *row) for row in rows)


def log_prior(theta: Named, fixed: Named) -> float:
    normal, p = stats.norm.logpdf, len(theta.eta)
    log_shares = theta.log_shares - [0.5, 0.0, -0.3, 0.5, 1.2]
    terms = [
        normal(theta.mu, fixed.mu_hat, 10 * fixed.sigma_hat[:, None]),
        normal(theta.log_sigma[:, 0], np.log(fixed.sigma_hat), 3),
        normal(theta.log_sigma[:, 1:], 0, 0.5),
        normal(theta.common_xi, 0.05, 0.25),
        normal(theta.logit_blend, -0.7, 1.8),
        normal(theta.kappa),
        normal(theta.waves),
        normal(log_shares - log_shares.mean(), 0, 2.5),  # only their differences matter
        normal(theta.eta.mean(), 1.5, np.sqrt(0.6**2 + 0.75**2 / p)),
        -(p + 3) / 2 * np.log(4 * 0.75**2 + np.sum((theta.eta - theta.eta.mean()) ** 2)),
    ]
    if fixed.xi_scale is None:
        terms += [normal(theta.xi, 0.05, 0.25)]
    else:
        terms += [normal(theta.xi), stats.t.logpdf(theta.xi, 2, theta.common_xi, fixed.xi_scale)]
    return sum(np.sum(term) for term in terms)


def log_likelihood(
    theta: Named, fixed: Named, y: Array, side: Array, location: Array, scale: Array
) -> float:
    """The log likelihood of one row's covariates, and of its response given their index."""
    mu, sigma = theta.mu @ location, np.exp(theta.log_sigma @ scale)
    v, dv_dy = margin(y, mu, sigma, theta.xi, expit(theta.logit_blend))
    # A censored covariate contributes the probability of its censored range, and takes the median
    # of that range as its normal score.
    censored = ndtr(-side * v)[:-1]
    x = np.where(side[:-1], -side[:-1] * ndtri(censored / 2), v[:-1])
    dx_dy = np.where(side[:-1], censored / stats.norm.pdf(x), dv_dy[:-1])

    R, has = fixed.R, ~np.isnan(y[:-1])
    variances, components = np.linalg.eigh(R)
    Sigma = R + np.expm1(theta.kappa) * variances[-1] * np.outer(*[components[:, -1]] * 2)
    noise = 0.01 * np.diag(np.sum((R - np.eye(len(R))) ** 20, axis=1))
    sd, block = np.sqrt(np.diag(Sigma)), np.ix_(has, has)
    total, t, rho = np.sum((fixed.powers * np.log(sd * dx_dy))[has]), 0.0, 1e-9
    if has.any():
        total += stats.multivariate_normal.logpdf((sd * x)[has], cov=(Sigma + noise)[block])
        # The index is the best prediction of beta'(sd x) from the row's covariates, standardised.
        beta = fixed.eta_scale * np.sinh(theta.eta)
        best = np.linalg.solve(Sigma[block], (Sigma @ beta)[has])
        known = np.sqrt(best @ Sigma[block] @ best)
        t = best @ (sd * x)[has] / known
        rho = (
            fixed.rho_max * np.tanh(np.sqrt(beta @ R @ beta)) * known / np.sqrt(beta @ Sigma @ beta)
        )
    if np.isnan(y[-1]):
        return total
    shares = np.exp(theta.log_shares) / np.exp(theta.log_shares).sum()
    below, density = shares @ members(t, v[-1], rho, theta.waves)
    if side[-1]:
        return total + np.log(below if side[-1] < 0 else 1 - below)
    return total + np.log(density * stats.norm.pdf(v[-1]) * dv_dy[-1])


def margin(y: Array, mu: Array, sigma: Array, xi: Array, blend: Array) -> tuple[Array, Array]:
    """The normal score v of each value, and dv/dy."""
    s, k = (y - mu) / sigma, xi + 0.3 * blend
    # Where h < −2 or 1 + ks < 0.05 on the way up, h goes on along its tangent.
    inside = np.clip(s, np.expm1(-2 * k) / k, np.where(k < 0, -0.95 / k, np.inf))
    h = np.log1p(k * inside) / k + (s - inside) / (1 + k * inside)

    def gumbel(h: Array) -> tuple[Array, Array]:
        inside = np.clip(h, -2, 60)
        score = ndtri_exp(-np.exp(-inside))
        slope = np.exp(-inside - np.exp(-inside)) / stats.norm.pdf(score)
        return score + slope * (h - inside), slope

    (score, slope), (score_0, slope_0) = gumbel(h), gumbel(0 * h)
    v = (1 - blend) * score + blend * (score_0 + slope_0 * h)
    return v, ((1 - blend) * slope + blend * slope_0) / (sigma * (1 + k * inside))


def members(t: float, v: float, rho: float, waves: Array) -> Array:
    """Pr(V ≤ v | T = t) and the copula's density, in a row for each of the five members."""
    alpha = 2 / np.pi * np.arccos(rho)
    lam, odds = 0.9 * alpha / np.sqrt(1 - alpha**2), rho**2 / (1 - rho**2)
    tilt = sum(3 / m * waves[m - 1] * np.cos(np.pi * m * ANGLES) for m in range(1, 5))
    pi = np.exp(tilt - 2 * odds * ((2 * ANGLES - 1) ** 2 - 1 / J**2))
    pi[[0, -1]] *= np.exp(2 * waves[4:]) / odds
    for half in (ANGLES < 0.5, ANGLES > 0.5):
        pi[half] /= pi[half] @ np.abs(2 * ANGLES[half] - 1)
    pi /= pi.sum()

    # Each max-stable law is given by its tail integrals P and Q, and its angular density h.
    def logistic(w: float) -> tuple[float, float, float]:
        s = expit(np.log(w / (1 - w)) / alpha)
        P = (1 - s) ** (1 - alpha)
        return P, s ** (1 - alpha), (1 - alpha) / alpha * s * P / (2 * w**2 * (1 - w))

    def husler_reiss(w: float) -> tuple[float, float, float]:
        shift = np.log(w / (1 - w)) / (2 * lam)
        h = stats.norm.pdf(lam - shift) / (4 * lam * w**2 * (1 - w))
        return ndtr(lam - shift), ndtr(lam + shift), h

    def bernstein(w: float) -> tuple[float, float, float]:
        j, inner = np.arange(1, J), pi[1:-1]
        P = 2 * pi[-1] + 2 * inner @ (j / J * betainc(J - j, j + 1, 1 - w))
        Q = 2 * pi[0] + 2 * inner @ ((1 - j / J) * betainc(j, J - j + 1, w))
        return P, Q, inner @ stats.beta.pdf(w, j, J - j)

    found = []
    for law, sign in ((logistic, 1), (husler_reiss, 1), (bernstein, 1), (logistic, -1)):
        a, b = -stats.norm.logcdf([sign * t, sign * v])
        P, Q, h = law(b / (a + b))
        below = P * np.exp(a - a * P - b * Q)
        density = np.exp(a + b - a * P - b * Q) * (P * Q + 2 * a * b * h / (a + b) ** 3)
        found.append([below if sign > 0 else 1 - below, density])
    given = stats.norm(rho * t, np.sqrt(1 - rho**2))
    return np.array([*found, [given.cdf(v), given.pdf(v) / stats.norm.pdf(v)]])
