import ast
from pathlib import Path

import pytest
from mpmath import mp

from bmrlib import derivations as exact
from bmrlib.derivations._families import beta_cdf

LAW = exact.HuslerReiss(0.5)


def imports(path):
    """The packages that a file imports, other than the derivations themselves."""
    imported = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    return {name.split(".")[0] for name in imported if not name.startswith("bmrlib.derivations.")}


def test_no_code_is_shared_with_the_float_versions():
    found = {path.stem: imports(path) for path in Path(exact.__file__).parent.glob("*.py")}
    assert found.pop("_averaged") == {"numpy", "scipy", "types"}
    outside = set().union(*found.values())
    assert outside == {"abc", "collections", "functools", "itertools", "mpmath", "typing"}


def test_precision_is_raised_inside_and_restored_outside():
    before = mp.dps
    value = exact.density(lambda x: mp.exp(x), [1])
    assert mp.dps == before
    with mp.workdps(80):
        assert 45 < exact.agreement(value, +mp.e) < 60
        assert exact.agreement(exact.density(lambda x: mp.exp(x), [1]), +mp.e) > 75


def test_partitions_are_counted_by_the_bell_numbers():
    for d, bell in enumerate([1, 1, 2, 5, 15, 52]):
        found = list(exact.partitions(d))
        assert len({frozenset(blocks) for blocks in found}) == len(found) == bell
        assert all(sorted(sum(blocks, ())) == list(range(d)) for blocks in found)


@pytest.mark.parametrize(("a", "b"), [(0.5, 4), (101, 0.01), (300, 301)])
@pytest.mark.parametrize("u", [0.25, 0.5, 0.875])
def test_beta_cdf_matches_mpmath(a, b, u):
    with mp.workdps(50):
        a, b, u = mp.mpf(a), mp.mpf(b), mp.mpf(u)
        assert abs(beta_cdf(u, 1 - u, a, b) - mp.betainc(a, b, 0, u, regularized=True)) < 1e-45


def test_quantile_is_the_least_y_at_a_jump_and_on_a_flat_stretch():
    def steps(y):
        return 0 if y < 2 else 0.5 if y < 5 else 1

    for q, expected in ((0.1, 2), (0.5, 2), (0.6, 5)):
        for start in (0.01, 3, 100):
            assert exact.agreement(exact.conditional_quantile(steps, q, start=start), expected) > 40


def test_point_masses_enter_the_exponent_measure():
    law = exact.Bernstein({(0, 4): 0.25, (1, 3): 0.125, (3, 1): 0.625})
    with mp.workdps(50):
        x, y = mp.mpf(2), mp.mpf(3)
        inside = exact.angular_mean(
            lambda w: max(w / x, (1 - w) / y), law.angular_density, knots=[x / (x + y)]
        )
        assert exact.agreement(law.cdf(x, y), mp.exp(-2 * (inside + 0.25 / y))) > 40


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact.Logistic(2), r"alpha must lie in \(0, 1\]"),
        (lambda: exact.HuslerReiss("wide"), "lam must be a single real number"),
        (lambda: exact.ColesTawn(1, 0), "beta must be above zero"),
        (lambda: LAW.cdf(1, 2, 3), "two coordinates"),
        (lambda: exact.conditional_cdf(LAW.cdf, 1, []), "x is empty"),
        (lambda: exact.conditional_cdf(lambda x, y: 1, 1, 1), "no density at x"),
        (lambda: exact.conditional_quantile(lambda y: y, 95), "q must lie strictly"),
        (lambda: exact.conditional_quantile(lambda y: 0, 0.5), "never crosses"),
        (
            lambda: exact.conditional_quantile(
                lambda y: exact.SoftMaximum("1e40").conditional_cdf(y, 3), 0.1
            ),
            "too steep",
        ),
        (lambda: exact.integrate(lambda t: abs(t - 0.3), [0, 1]), "kink"),
        (lambda: exact.Bernstein({(1, 3): 1}), "mean 1/2"),
        (lambda: exact.Bernstein({(1, 3): 0.5, (1, 1): 0.5}), "same sum"),
        (lambda: exact.Bernstein.from_logits([0], order=6), "one value for each free weight"),
        (lambda: exact.Bernstein.from_logits([5, 0, 0], order=6), "must not be negative"),
        (lambda: list(exact.partitions(-1)), "d must be a whole number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
