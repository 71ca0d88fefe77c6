"""The basis functions and the Dirichlet prior, and the choice of order."""

import numpy as np

from bmrlib._core.arguments import MEMORY_LIMIT, Array, integer
from bmrlib._paper.basis import (
    Integers,
    all_indices,
    basis_size,
    largest_order,
    log_dirichlet,
    logarithm,
)

PAPER_CONCENTRATION = 0.1
HIGHEST_ORDER = 2000
NET = 500  # basis functions, at most, that are spread over the whole simplex
TABLES = 3  # copies of the (k, m) table of densities that are alive while it is built
_FOLDS = 5


def order_for(angles: Array, order: int | str | None, concentration: float | None) -> int:
    """The order asked for, or the largest with no more basis functions than there are angles."""
    k, dim = angles.shape
    # With several covariates the constraint would leave no weight free at J = d + 1.
    least = 3 if dim == 2 else dim + 2
    if order not in (None, "auto"):
        return integer("order", order, least)
    if dim == 2:
        return k + 1 if _is_proper(concentration or PAPER_CONCENTRATION, k + 1) else k
    return choose_order(angles) if order == "auto" else max(largest_order(k, dim), least)


def _is_proper(concentration: float, order: int) -> bool:
    # With one covariate and an even order the middle basis function meets the constraint alone.
    # The total weight t of the others then has the density t^(c (J − 2) − 2) near zero.
    return order % 2 == 1 or concentration * (order - 2) > 1


def is_whole(order: int, k: int, dim: int) -> bool:
    """Whether the order is low enough to keep every basis function."""
    return basis_size(order, dim) <= max(k, NET) or order <= dim + 2


def default_concentration(order: int, k: int, dim: int) -> float:
    """For the whole basis: the paper's, lowered above its order so that the total stays k / 10."""
    if dim == 2:
        return PAPER_CONCENTRATION
    m = basis_size(order, dim)
    # A total below d − 1 can make the restricted prior improper.
    return max(PAPER_CONCENTRATION * min(1, k / m), 2 * dim / m)


def require_proper(concentration: float, order: int, dim: int) -> None:
    """Refuse a concentration so small that the restricted Dirichlet may have infinite mass.

    Near weights that all lie in a flat of codimension r through the centre, a mass ε off the flat
    has density ε^(M − 1 − r), where M is the concentration off it. No flat holds more basis
    functions than a face of the simplex does.
    """
    if dim == 2:
        if not _is_proper(concentration, order):
            raise ValueError(
                f"With the even order {order} and concentration {concentration:g}, the prior and "
                "the posterior have infinite mass. Use an odd order, or a concentration above "
                f"{1 / (order - 2):.3g}."
            )
        return
    m = basis_size(order, dim)
    least = max(r / (m - basis_size(order - r, dim - r)) for r in range(1, dim))
    if concentration <= least:
        raise ValueError(
            f"concentration={concentration:g} is too small for order {order}: under the mean "
            f"constraint the prior may be improper. Use more than {least:.3g}, or leave it out."
        )


def nearest_indices(w: Array, order: int) -> Integers:
    """The basis function whose mode is nearest to each point."""
    scaled = w * (order - w.shape[1])
    floor = np.floor(scaled).astype(np.int64)
    ranks = np.argsort(np.argsort(floor - scaled, axis=1, kind="stable"), axis=1)
    return 1 + floor + (ranks < order - w.shape[1] - floor.sum(axis=1, keepdims=True))


def near_the_data(angles: Array, order: int, concentration: float) -> tuple[Integers, Array]:
    """The indices and Dirichlet parameters of a reduced basis.

    Each angle adds ``concentration`` to the basis function nearest to it. A coarse net, which
    holds the vertices, shares a further total of d.
    """
    dim = angles.shape[1]
    coarse = max(largest_order(NET, dim), dim + 1)
    net = nearest_indices((all_indices(coarse, dim) - 1) / (coarse - dim), order)
    both = np.vstack([net, nearest_indices(angles, order)])
    indices, position = np.unique(both, axis=0, return_inverse=True)
    added = np.repeat([dim / len(net), concentration], [len(net), len(angles)])
    return indices, np.bincount(position.ravel(), added).astype(float)


def scaled_basis(angles: Array, indices: Integers) -> tuple[Array, Array]:
    """The densities (k, m), with each row divided by its largest, and the logarithm of that."""
    log = log_dirichlet(logarithm(angles), indices)
    top = log.max(axis=1)
    log -= top[:, None]
    return np.exp(log, out=log), top


def choose_order(angles: Array) -> int:
    """The order that best predicts angles held out in cross-validation."""
    k, dim = angles.shape
    orders, scores = [dim + 2], [held_out_score(angles, dim + 2)]
    # The score is rough, so the search goes on for three orders beyond the best.
    while len(scores) - np.argmax(scores) <= 3:
        order = round(orders[-1] * 2**0.5)
        size = min(basis_size(order, dim), k + NET)
        if order > HIGHEST_ORDER or 8 * TABLES * k * size > MEMORY_LIMIT / 2:
            break
        orders.append(order)
        scores.append(held_out_score(angles, order))
    return orders[np.argmax(scores)]


def held_out_score(angles: Array, order: int) -> float:
    """The mean log density of held-out angles, under a quick stand-in for the posterior mean."""
    (k, dim), total = angles.shape, 0.0
    for fold in range(_FOLDS):
        held = np.arange(k) % _FOLDS == fold
        if is_whole(order, k, dim):
            indices = all_indices(order, dim)
            prior = np.full(len(indices), default_concentration(order, k, dim))
        else:
            indices, prior = near_the_data(angles[~held], order, PAPER_CONCENTRATION)
        basis, top = scaled_basis(angles, indices)
        seen, weights = basis[~held], prior / prior.sum()
        # The sampler's two steps, with each draw replaced by its mean and with no constraint.
        for _ in range(20):
            weights = prior + weights * (1 / (seen @ weights) @ seen)
            weights /= weights.sum()
        total += (np.log(basis[held] @ weights) + top[held]).sum()
    return total / k
