import dataclasses

import numpy as np
import pytest

from bmrlib import derivations, verification
from bmrlib._paper import bernstein, families
from bmrlib.verification._report import CHECKS

NUMBERED = [f"({s}.{i})" for s, n in {1: 2, 2: 10, 3: 6, 6: 5}.items() for i in range(1, n + 1)]
MISPRINTED = {
    "Intercept γ_q",
    "Conditional cdf of independence",
    "Coles–Tawn conditional cdf",
    "Soft-maximum cdf",
    "Soft-maximum density",
    "Soft-maximum conditional density",
    "Soft-maximum conditional cdf",
}

# The library has no float code for these. Every other check must try it.
NO_FLOAT_CODE = {
    *("(1.1)", "(1.2)", "(2.2)", "(2.9)", "(3.2)", "(3.3)", "(3.5)", "(6.1)"),
    *("§2.2", "App. A", "App. D", "Soft-maximum conditional density", "Its limit at y = min x"),
}


def named(equation):
    return next(check for check in CHECKS if check.equation == equation)


def require_agreement(check):
    digits = check.digits()
    assert digits["closed"] >= 30, "the closed form is wrong"
    if NO_FLOAT_CODE.isdisjoint({check.equation, check.subject}):
        assert "floating" in digits, "the float code is not tried"
        assert digits["floating"] >= 9, "the float code is wrong"
    else:
        assert "floating" not in digits
    return digits


def test_every_numbered_equation_has_one_check():
    assert [check.equation for check in CHECKS if check.equation[0] == "("] == NUMBERED


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.cases.__name__)
def test_equation(check):
    digits = require_agreement(check)
    assert (digits.get("printed", 50) < 1) == (check.subject in MISPRINTED)


@pytest.mark.parametrize(
    ("equation", "law", "method"),
    [
        ("(6.5)", derivations.Logistic, "asymptote"),
        ("Example 3", derivations.ColesTawn, "conditional_cdf"),
    ],
)
def test_check_fails_on_the_printed_formula(equation, law, method, monkeypatch):
    right = getattr(law, method)
    monkeypatch.setattr(law, method, lambda *args, **_: right(*args, printed=True))
    with pytest.raises(AssertionError, match="closed form is wrong"):
        require_agreement(named(equation))


@pytest.mark.parametrize(
    ("equation", "module", "name"),
    [
        ("Example 2", families, "log_ndtr"),
        ("Example 3", families, "betainc"),
        ("(3.4)", bernstein, "log_expit"),
    ],
)
def test_check_notices_a_small_error_in_the_float_code(equation, module, name, monkeypatch):
    right = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: right(*args) * (1 - 1e-8))
    with pytest.raises(AssertionError, match="float code is wrong"):
        require_agreement(named(equation))


def test_a_check_that_leaves_out_the_float_code_fails():
    check = named("(2.7)")
    without = dataclasses.replace(
        check, cases=lambda: [(*c[:2], None, None) for c in check.cases()]
    )
    with pytest.raises(AssertionError, match="not tried"):
        require_agreement(without)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_fails(value):
    check = dataclasses.replace(CHECKS[0], cases=lambda: [(1, 1, 1, None), (1, 1, value, None)])
    assert check.digits() == {"closed": 50, "floating": 0}


def test_report():
    table = verification.report(["§2.2", "(2.7)"])
    assert list(table["equation"]) == ["(2.7)", "§2.2"]
    assert table["floating"].isna().tolist() == [False, True]
    assert table["printed"].isna().tolist() == [True, False]
    with pytest.raises(ValueError, match=r"holds '2.7'. Choose from \(1.1\)"):
        verification.report("2.7")
