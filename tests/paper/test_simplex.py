from itertools import permutations

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bmrlib as bmr
from bmrlib import derivations
from bmrlib._paper.basis import all_indices, basis_size, largest_order
from bmrlib._paper.bernstein import BernsteinLaws
from bmrlib._paper.logistic import LogisticLaw
from bmrlib._paper.several import exact

SKEWED = bmr.Bernstein([0.25, 0.25, 0.5], indices=[[4, 1, 1], [2, 1, 3], [1, 3, 2]])
SKEWED_4 = bmr.Bernstein([0.25, 0.25, 0.5], indices=[[1, 4, 2, 1], [1, 2, 2, 3], [3, 1, 2, 2]])
SHARP = bmr.Bernstein([0.5, 0.5], indices=[[190, 200, 210], [210, 200, 190]])
MODELS = [bmr.Logistic(0.1, dim=3), bmr.Logistic(0.7, dim=4), SKEWED, SKEWED_4]
Q = np.array([1e-5, 0.01, 0.3, 0.7, 0.99, 1 - 1e-5])


def precise_cdf(model):
    if isinstance(model, bmr.Logistic):
        return derivations.Logistic(model.alpha).cdf
    indices = map(tuple, model.indices.tolist())
    return derivations.Bernstein(dict(zip(indices, model.weights.tolist(), strict=True))).cdf


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_exact_law_matches_the_derivatives_of_g(model):
    cdf = precise_cdf(model)
    for z in ([0.4, 0.5, 0.3, 0.35], [2, 7, 3, 2.5], [900, 300, 500, 250]):
        *x, y = z = z[: model.dim]
        with mp.workdps(50):
            assert_allclose(model.cdf(z), float(cdf(*map(mp.mpf, z))), rtol=1e-10)
        assert_allclose(model.pdf(z), float(derivations.density(cdf, z)), rtol=1e-9)
        reference = float(derivations.conditional_cdf(cdf, y, x))
        assert_allclose(model.conditional_cdf(y, x), reference, rtol=1e-9)


@pytest.mark.parametrize("order", [4, 30, 400])
def test_one_covariate_gives_the_bivariate_formulas(order):
    rng = np.random.default_rng(order)
    indices, weights = all_indices(order, 2), rng.gamma(0.1, size=order - 1)
    offset = indices[:, 0] - order / 2
    for side in (offset < 0, offset > 0):
        weights[side] /= abs(weights[side] @ offset[side])
    weights /= weights.sum()
    z, q = np.exp(rng.uniform(-3, 8, (30, 2))), np.linspace(0.001, 0.999, 30)
    x, y = z.T
    given, model = z[None, :, :1], bmr.Bernstein(weights, indices=indices)
    law = indices, weights[None]
    assert_allclose(exact.cdf(*law, y[None], given)[0], model.conditional_cdf(y, x), atol=1e-11)
    assert_allclose(exact.quantile(*law, q[None], given)[0], model.conditional_quantile(q, x), 1e-9)
    assert_allclose(exact.logpdf(*law, z)[0], model.logpdf(z), atol=1e-9)
    assert_allclose(exact.survival(*law, z[None]), model._law.survival(z[None]), rtol=1e-9)
    law, model = LogisticLaw(3 / order, 2), bmr.Logistic(3 / order)
    assert_allclose(law.conditional_cdf(y[None], given)[0], model.conditional_cdf(y, x), atol=1e-11)
    assert_allclose(law.paired_quantile(q[None], given)[0], model.conditional_quantile(q, x), 1e-9)
    assert_allclose(law.logpdf(z)[0], model.logpdf(z), atol=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_approximation_is_the_papers_ratio_of_integrals(model):
    x = np.array([2.0, 2.5, 1.8][: model.dim - 1])

    def kernel(t):
        total = x.sum() + t
        return total ** (-model.dim - 1) * model.angular_density(np.append(x, t) / total)

    below, above = integrate.quad(kernel, 0, 2)[0], integrate.quad(kernel, 2, np.inf)[0]
    assert_allclose(model.conditional_cdf(2, x, law="approximate"), below / (below + above), 1e-7)


@pytest.mark.parametrize(
    "model",
    [
        *MODELS,
        bmr.Logistic(0.5),
        bmr.ColesTawn(0.5, 3),
        bmr.Bernstein([0, 0.375, 0, 0.375, 0.25, 0]),
    ],
    ids=repr,
)
def test_approximation_converges_as_x_grows(model):
    direction = np.array([1, 1.2, 0.9][: model.dim - 1]).squeeze()
    errors = [
        model.conditional_quantile(0.5, size * direction, law="approximate")
        / model.conditional_quantile(0.5, size * direction)
        - 1
        for size in (1, 1e3, 1e4, 1e12)
    ]
    assert abs(errors[0]) > 1e-3
    assert_allclose(errors[1] / errors[2], 10, rtol=0.02)
    assert abs(errors[3]) < 1e-10


@pytest.mark.parametrize("law", ["exact", "approximate"])
@pytest.mark.parametrize("model", [*MODELS, SHARP, bmr.Logistic(0.01, dim=7)], ids=repr)
def test_quantile_round_trip_far_from_the_diagonal(model, law):
    x = np.exp(np.random.default_rng(0).uniform(-4, 14, (6, model.dim - 1)))
    y = model.conditional_quantile(Q[:, None], x, law=law)
    back = model.conditional_cdf(y, x, law=law)
    assert_allclose(back / Q[:, None], 1, rtol=1e-6)
    assert_allclose((1 - back) / (1 - Q[:, None]), 1, rtol=1e-6)


def test_the_law_survives_underflow():
    # At x = (1, 1000) the joint block is near 1e-480, and only logarithms hold it.
    x = np.array([1e9, 1e12])
    y = SHARP.conditional_quantile(Q, x)
    assert_allclose(y, SHARP.conditional_quantile(Q, x, law="approximate"), rtol=1e-5)
    z = np.append(x, y[2])
    assert SHARP.angular_density(z / z.sum()) == 0
    parts = [stats.dirichlet.logpdf(z / z.sum(), a) for a in SHARP.indices]
    assert_allclose(SHARP.logpdf(z), np.logaddexp(*parts) + np.log(1.5 / z.sum() ** 4), atol=1e-6)


@pytest.mark.parametrize("law", ["exact", "approximate"])
@pytest.mark.parametrize("model", [SKEWED, SKEWED_4], ids=repr)
def test_reordering_the_covariates_reorders_only_the_columns(model, law):
    p = model.dim - 1
    x = np.array([0.7, 4.0, 2.0][:p])
    expected = model.conditional_quantile(Q, x, law=law)
    for order in map(list, list(permutations(range(p)))[1:]):
        moved = bmr.Bernstein(model.weights, indices=model.indices[:, [*order, p]])
        assert_allclose(moved.conditional_quantile(Q, x[order], law=law), expected, rtol=1e-9)
        assert not np.allclose(moved.conditional_quantile(Q, x, law=law), expected, rtol=1e-2)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_samples_follow_the_law(model):
    z = model.sample(40_000, rng=1)
    for scale in ([1, 1, 1, 1], [1, 3, 9, 2], [5, 1, 2, 9], *np.where(np.eye(4), 1, 1e30)[:3]):
        point = np.array(scale[: model.dim], float)
        v = -np.log(model.cdf(point))
        assert stats.kstest((point / z).min(axis=1) * v, "expon").pvalue > 1e-3
    assert stats.kstest(model.conditional_cdf(z[:1500, -1], z[:1500, :-1]), "uniform").pvalue > 1e-3
    assert model.sample(0).shape == (0, model.dim)


@pytest.mark.parametrize("model", [bmr.Logistic(0.3, dim=3), SKEWED], ids=repr)
def test_angular_density_gives_the_pickands_function(model):
    w = (all_indices(603, 3) - 2 / 3) / 601
    mass = model.angular_density(w) / 601**2
    t = np.array([[0.2, 0.5, 0.3], [1, 0, 0], [0, 0.5, 0.5]])
    assert_allclose(model.pickands(t), 3 * (w * t[:, None]).max(axis=2) @ mass, rtol=5e-3)


def test_logistic_density_on_the_boundary():
    edge, vertex = [0, 0.5, 0.5], [1, 0, 0]
    assert bmr.Logistic(0.2, dim=3).angular_density([edge, vertex]).tolist() == [0, 0]
    assert bmr.Logistic(0.5, dim=3).angular_density([edge, vertex]).tolist() == [0, np.inf]


def test_limits_in_three_dimensions():
    x = [2.0, 2.0]
    assert bmr.Logistic(1, dim=3).conditional_quantile(0.5, x) == 1 / np.log(2)
    assert_allclose(bmr.Logistic(1 - 1e-9, dim=3).conditional_quantile(0.5, x), 1 / np.log(2))
    assert_allclose(bmr.Logistic(1e-6, dim=3).conditional_quantile(0.5, x), 2, rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [bmr.Independence(3), bmr.PerfectDependence(), bmr.Logistic(1), bmr.Bernstein([0.5, 0, 0.5])],
)
def test_no_approximation_without_a_density(model):
    with pytest.raises(ValueError, match="only point masses"):
        model.conditional_cdf(1, np.ones(model.dim - 1), law="approximate")


def test_bad_requests_are_refused():
    with pytest.raises(ValueError, match="law must be one of 'exact', 'approximate'"):
        SKEWED.conditional_cdf(1, [1, 1], law="paper")
    with pytest.raises(ValueError, match=r"x must have shape \(\.\.\., 2\)"):
        SKEWED.conditional_quantile(0.5, [1, 2, 3])
    wide = bmr.Bernstein([1], indices=[[2] * 12])
    with pytest.raises(ValueError, match=r"limit is 10\. Use law='approximate'"):
        wide.conditional_cdf(1, np.ones(11))
    assert 0 < wide.conditional_cdf(1, np.ones(11), law="approximate") < 1


def test_the_papers_rule_for_the_order():
    assert [largest_order(k, 3) for k in (495, 496, 500, 1000)] == [32, 33, 33, 46]
    indices = all_indices(9, 4)
    assert len(np.unique(indices, axis=0)) == basis_size(9, 4) == 56
    assert indices.min() == 1 and (indices.sum(axis=1) == 9).all()


@pytest.fixture(params=[(8, 3), (200, 3), (40, 4)], ids=str)
def draws(request):
    """Twelve asymmetric laws, each of a few basis functions and their cyclic shifts."""
    order, dim = request.param
    rng = np.random.default_rng(order)
    some = 1 + rng.multinomial(order - dim, rng.dirichlet(np.ones(dim), 15))
    shifted = np.vstack([np.roll(some, i, axis=1) for i in range(dim)])
    indices, position = np.unique(shifted, axis=0, return_inverse=True)
    shares = np.tile(rng.dirichlet(np.full(15, 0.1), 12), dim) / dim
    return indices, np.array([np.bincount(position.ravel(), row) for row in shares])


@pytest.mark.parametrize("law", ["exact", "approximate"])
@pytest.mark.parametrize("versions", [1, 12])
def test_ensemble_matches_its_members(draws, law, versions):
    indices, weights = draws
    ensemble = BernsteinLaws(indices, weights, law)
    x = np.exp(np.random.default_rng(1).uniform(-2, 5, (versions, 3, indices.shape[1] - 1)))
    models = [bmr.Bernstein(row, indices=indices) for row in weights]
    alone = np.array(
        [m.conditional_quantile(Q[:, None], x[s % versions], law=law) for s, m in enumerate(models)]
    )
    assert_allclose(ensemble.conditional_quantile(Q[None], x), alone, rtol=1e-6)
    assert_allclose(ensemble.conditional_cdf(alone[:, 2], x), Q[2], rtol=1e-8)
    y = alone[:1, 2]
    cdf = [m.conditional_cdf(y[0], x[s % versions], law=law) for s, m in enumerate(models)]
    assert_allclose(ensemble.conditional_cdf(y, x), cdf, atol=1e-11)


@pytest.mark.parametrize("question", ["conditional_quantile", "quantile_above"])
def test_laws_that_share_x_may_have_their_own_levels(draws, question):
    laws, rng = BernsteinLaws(*draws), np.random.default_rng(2)
    q, x = rng.random((12, 3)), np.exp(rng.uniform(-2, 9, (1, 2, draws[0].shape[1] - 1)))
    q[3, 0], q[4, 1] = 1e-7, 1 - 1e-12
    alone = [getattr(laws.take([s]), question)(q[s, None], x)[0] for s in range(12)]
    assert_allclose(getattr(laws, question)(q, x), alone, rtol=1e-6)


def test_each_law_of_a_batch_gives_its_own_sample(draws):
    laws = BernsteinLaws(*draws)
    z = laws.sample(3000, np.random.default_rng(3))
    point = np.array([1.0, 3, 2, 5])[: z.shape[-1]]
    v = laws.exponent(point[None, None])
    errors = ((point / z).min(axis=-1) * v).mean(axis=1) - 1
    assert np.abs(errors).max() < 4 / np.sqrt(3000)
    single = bmr.Bernstein(laws.weights[0], indices=laws.indices).sample(5, rng=4)
    assert np.array_equal(laws.take([0]).sample(5, np.random.default_rng(4))[0], single)


def test_ensemble_density_and_pickands(draws):
    indices, weights = draws
    ensemble, dim = BernsteinLaws(indices, weights), indices.shape[1]
    w = np.vstack([np.eye(dim)[0], np.random.default_rng(0).dirichlet(np.ones(dim), 3)])
    density = [[stats.dirichlet.pdf(point, a) for a in indices] for point in w[1:]]
    assert_allclose(ensemble.angular_density(w[1:]), weights @ np.transpose(density), rtol=1e-9)
    with np.errstate(divide="ignore"):
        pickands = ensemble.exponent(1 / w[None])
    assert_allclose(pickands[:, 0], 1)
    assert_allclose(pickands[3], bmr.Bernstein(weights[3], indices=indices).pickands(w))


def test_an_answer_does_not_depend_on_the_other_requests(draws):
    ensemble = BernsteinLaws(*draws)
    x = np.full((1, 1, ensemble.indices.shape[1] - 1), 3.0)
    whole = ensemble.conditional_quantile(Q[None], x)
    assert_allclose(ensemble.conditional_quantile(Q[2:3][None], x), whole[:, 2:3], rtol=1e-9)


@pytest.mark.parametrize("law", ["exact", "approximate"])
def test_absurd_values_give_no_nan(law):
    sharp = [[19, 20, 21], [21, 20, 19]]
    ensemble = BernsteinLaws(np.array(sharp), np.full((10, 2), 0.5), law)
    x = np.array([[[1e-300, 1e-300], [1e-30, 1e30], [1e300, 1e300]]])
    y = ensemble.conditional_quantile(np.array([0.01, 0.99])[None], x)
    assert np.isfinite(y).all() and (y[:, 1] > y[:, 0]).all()
    cdf = ensemble.conditional_cdf(np.array([[1e300, 1e300, 1e-300]]), x)
    assert_allclose(cdf, [[1, 1, 0]] * 10, atol=1e-12)


@pytest.mark.parametrize("law", ["exact", "approximate"])
def test_a_batch_in_which_only_some_laws_underflow(law):
    indices = np.vstack([SHARP.indices, [[1, 399, 200], [399, 1, 200]]])
    share = np.linspace(0, 0.5, 10)[:, None]
    laws = BernsteinLaws(indices, np.hstack([0.5 - share, 0.5 - share, share, share]), law)
    x = np.array([1e3, 1e6])
    models = [bmr.Bernstein(weights, indices=indices) for weights in laws.weights]
    alone = [model.conditional_quantile(Q, x, law=law) for model in models]
    assert_allclose(laws.conditional_quantile(Q[None], x[None, None])[..., 0], alone, rtol=1e-6)
