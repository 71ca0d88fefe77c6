import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bmrlib as bmr
from bmrlib import plots, studies

Q, X = np.array([0.2, 0.5, 0.8]), np.linspace(1, 10, 5)
LAWS = {"strong": bmr.Logistic(alpha=0.2), "weak": bmr.Logistic(alpha=0.8)}


def inflated(rng, law):
    """An estimate that is the truth times a factor, which is stored beside its scores."""
    truth, factor = LAWS[law].conditional_quantile(Q[:, None], X), rng.uniform(1, 2)
    return studies.score(truth, factor * truth) | {"factor": factor}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    study = studies.Study("inflated", inflated, {law: {"law": law} for law in LAWS}, 4)
    return studies.run(study, tmp_path_factory.mktemp("study"), workers=1, progress=False)


def test_each_panel_holds_the_estimates_and_the_truth_of_its_cell_and_level(results):
    axes = plots.study(results, LAWS, q=Q, x=X)
    assert [ax.get_title() for ax in axes[0]] == list(LAWS)
    for (row, column), ax in np.ndenumerate(axes):
        cell = list(LAWS)[column]
        truth = LAWS[cell].conditional_quantile(Q[row], X)
        factors = results.loc[results["cell"] == cell, "factor"]
        drawn = np.array(ax.collections[0].get_segments())[..., 1]
        assert drawn == pytest.approx(np.outer(factors, truth), rel=1e-4)
        assert ax.lines[0].get_ydata() == pytest.approx(truth)
        assert ax.get_ylim()[1] >= drawn.max()


def test_one_law_serves_every_cell_on_the_axes_that_are_given(results):
    column = plt.subplots(3)[1]
    axes = plots.study(results.query("cell == 'weak'"), LAWS["weak"], q=Q, x=X, axes=column)
    assert axes[:, 0].tolist() == column.tolist()


def test_failed_replicates_are_counted_in_the_title(results):
    results = results.assign(log_ratio=results["log_ratio"].mask(results.index == 0))
    ax = plots.study(results, LAWS, q=Q, x=X)[0, 0]
    assert (ax.get_title(), len(ax.collections[0].get_segments())) == ("strong\n1 failed", 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: {"results": r.drop(columns="log_ratio")}, "return studies.score"),
        (lambda r: {"results": r.assign(log_ratio=np.nan)}, "Every replicate of 'strong' failed"),
        (lambda r: {"truth": {"mild": LAWS["weak"]}}, "'strong', 'weak'"),
        (lambda r: {"truth": bmr.Logistic(alpha=0.5, dim=3)}, "one covariate"),
        (lambda r: {"q": Q[:2]}, r"shape \(2, 5\), but 'strong' was scored on .* \(3, 5\)"),
        (lambda r: {"axes": plt.subplots(2, 3)[1]}, r"plt.subplots\(3, 2\)"),
    ],
)
def test_bad_input(results, change, message):
    with pytest.raises(ValueError, match=message):
        plots.study(**{"results": results, "truth": LAWS, "q": Q, "x": X} | change(results))


@pytest.mark.parametrize(("kind", "type_3"), [("pdf", b"/Type3"), ("eps", b"/FontType 3")])
def test_the_style_embeds_no_type_3_fonts(kind, type_3):
    if kind == "eps":  # Earlier versions keep a Type 3 font for mathematics.
        pytest.importorskip("matplotlib", "3.10")

    def saved():
        file, ax = io.BytesIO(), plt.subplots()[1]
        ax.set_title(r"Fréchet, $\beta_q$")
        ax.figure.savefig(file, format=kind)
        return file.getvalue()

    with plt.style.context("default"):
        assert type_3 in saved()
        plots.use_style()
        assert type_3 not in saved()
