import json
import stat
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmrlib as bmr

SAVED = Path(__file__).with_name("saved")
FORMAT_2 = json.loads((SAVED / "answers-2.json").read_text())
FORMAT_3 = json.loads((SAVED / "answers-3.json").read_text())
FORMAT_4 = json.loads((SAVED / "answers-4.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::bmrlib.ConvergenceWarning")


def made(index=None, columns=("a", "b"), **options):
    z = bmr.Logistic(alpha=0.5, dim=len(columns)).sample(200, rng=0)
    return bmr.fit(pd.DataFrame(z, index, list(columns)), draws=20, rng=0, **options)


def rewritten(path, change, target=None):
    """The file with ``change(header, arrays)`` made, and every zip checksum right."""
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays.pop("header").item())
    change(header, arrays)
    with (target or path).open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)
    return target or path


@pytest.fixture
def path(tmp_path):
    made().save(tmp_path / "fit.bmr")
    return tmp_path / "fit.bmr"


@pytest.mark.parametrize(
    "options",
    [
        {"index": pd.date_range("2001-01-07", periods=200, freq="W", name="week")},
        {"index": pd.date_range("2001-01-07", periods=200, tz="Asia/Tokyo"), "margins": "gev"},
        {"index": pd.date_range("2001-01-07", periods=200, tz="UTC"), "margins": "frechet"},
        {"index": pd.period_range("1800", periods=200, freq="Y"), "columns": ("débit", 7)},
        {"method": "angular", "margin_uncertainty": True, "columns": (0, 1)},
        {"columns": ("a", "b", "c")},
    ],
)
def test_a_loaded_fit_gives_identical_results(tmp_path, options):
    fit = made(**options)
    fit.save(tmp_path / "fit")
    loaded = bmr.load(str(tmp_path / "fit"))
    x = np.full((1, len(fit.covariates)), 2.0)
    for ask in (
        lambda f: f.data,
        lambda f: f.quantiles([0.3, 0.6], x),
        lambda f: f.exceedance_probability(2, x),
        lambda f: f.residuals(),
        lambda f: f.diagnostics(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)
    assert (loaded.settings, loaded.summary()) == (fit.settings, fit.summary())
    np.testing.assert_equal(loaded.stats, fit.stats)
    assert [file.name for file in tmp_path.iterdir()] == ["fit"]


@pytest.mark.parametrize(
    "name", ["v1-likelihood-gev", "v1-angular-empirical", "v1-several-frechet"]
)
def test_fits_saved_by_every_release_still_open(name):
    """Never regenerate these files: they stand for the ones that users hold."""
    record = json.loads((SAVED / "answers.json").read_text())[name]
    fit = bmr.load(SAVED / f"{name}.bmr")
    assert fit.settings.items() >= record["settings"].items()
    assert list(fit.data) == record["columns"]
    assert str(fit.data.index[-1]) == record["last_row"]
    table = fit.quantiles(record["q"], record["x"])
    assert table.to_numpy() == pytest.approx(np.array(record["quantiles"]), rel=1e-5)
    assert fit.residuals()["mean"].to_numpy() == pytest.approx(record["residuals"], abs=1e-4)
    assert str(fit.response) in fit.summary()


@pytest.mark.parametrize("name", FORMAT_2)
def test_fits_of_format_2_still_open(name, monkeypatch):
    """Never regenerate these files either. Between them they hold every kind of margin and law."""
    record, fit = FORMAT_2[name], bmr.load(SAVED / f"{name}.bmr")
    assert json.loads(json.dumps(fit.settings)) == record["settings"]
    assert (str(fit.data.index[-1]), fit.data.count().to_dict()) == (
        record["last"],
        record["count"],
    )
    x = fit.data.median()
    # The stored answers count all draws alike. Weighting them by x corrected that.
    monkeypatch.setattr(type(fit._fitted), "weighted", False)
    table = fit.quantiles([0.3, 0.7], x).select_dtypes("number")
    assert table.to_numpy() == pytest.approx(np.array(record["quantiles"]), rel=1e-5)
    assert fit.residuals().iloc[:, 0].tolist() == pytest.approx(record["residuals"], abs=1e-4)
    assert str(fit.response) in repr(fit)


@pytest.mark.parametrize("name", FORMAT_3)
def test_fits_of_format_3_still_open(name):
    """Never regenerate these either. Between them they use every field that format 3 added."""
    stored, fit = FORMAT_3[name], bmr.load(SAVED / f"{name}.bmr")
    record = fit._fitted.record
    assert json.loads(json.dumps(fit.settings)) == stored["settings"]
    assert (str(fit.data.index[-1]), fit.data.count().to_dict()) == (
        stored["last"],
        stored["count"],
    )
    assert [record.axis.frequency, list(record.order), record.covariate_threshold] == stored[
        "record"
    ]
    assert [f"{low:g} to {high:g}" for low, high in map(record.bounds_of, (0, 1))] == stored[
        "bounds"
    ]
    for table, key in (
        (fit.quantiles([0.3, 0.99], stored["x"]), "quantiles"),
        (fit.return_levels([2, 50], unit="years"), "return_levels"),
    ):
        bands = table[["mean", "lower", "upper"]].to_numpy()
        assert bands == pytest.approx(np.array(stored[key]), rel=1e-5)
    assert fit.residuals()["mean"].tolist() == pytest.approx(stored["residuals"], abs=1e-4)
    assert str(fit.response) in repr(fit)


@pytest.mark.parametrize("name", FORMAT_4)
def test_fits_of_format_4_still_open(name):
    """Never regenerate these either. Between them they use every field that format 4 added."""
    stored, fit = FORMAT_4[name], bmr.load(SAVED / f"{name}.bmr")
    fitted, record = fit._fitted, fit._fitted.record
    assert json.loads(json.dumps([fit.settings, fitted.given])) == stored["options"]
    assert [fitted.sampled, record.uses_gaps, list(record.stated_bounds)] == stored["flags"]
    assert [len(record.axis.times), fit.data.count().tolist()] == stored["rows"]
    for table, key in (
        (fit.quantiles([0.3, 0.9], stored["x"]), "quantiles"),
        (fit.return_levels([3, 20], unit="years"), "return_levels"),
    ):
        bands = table[["mean", "lower", "upper"]].to_numpy()
        assert bands == pytest.approx(np.array(stored[key]), rel=1e-4)
    assert fit.residuals()["mean"].tolist() == pytest.approx(stored["residuals"], abs=1e-4)
    assert str(fit.response) in repr(fit)


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()

    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match="No space"):
        bmr.load(path).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_truncated_damaged_and_foreign_files(path):
    whole = path.read_bytes()
    middle = len(whole) // 2
    damaged = whole[:middle] + bytes(200) + whole[middle + 200 :]
    for content in (b"", whole[:10], whole[:middle], whole[:-5], damaged, b"a,b\n1,2\n"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a whole saved fit"):
            bmr.load(path)


def test_a_pickle_is_never_loaded(tmp_path):
    np.savez(tmp_path / "fit.npz", header=np.array({"format": "bmrlib fit"}, dtype=object))
    with pytest.raises(ValueError, match="not a whole saved fit"):
        bmr.load(tmp_path / "fit.npz")


def test_a_newer_file_asks_for_an_upgrade(path):
    with pytest.raises(ValueError, match=r"format version 99.*newer bmrlib \(7.0\).*upgrade"):
        bmr.load(rewritten(path, lambda header, _: header.update(version=99, bmrlib="7.0")))


def test_bad_paths(path):
    with pytest.raises(ValueError, match="There is no file"):
        bmr.load(path.with_name("other"))
    with pytest.raises(ValueError, match="folder does not exist"):
        bmr.load(path).save(path.parent / "new" / "fit")
    with pytest.raises(ValueError, match="it is a folder"):
        bmr.load(path).save(path.parent)


@pytest.mark.parametrize("old", [False, True], ids=["newest format", "format 1"])
def test_a_flipped_bit_is_refused_or_changes_nothing(path, old):
    whole = (SAVED / "v1-likelihood-gev.bmr" if old else path).read_bytes()
    path.write_bytes(whole)
    fit = bmr.load(path)
    x = fit.data.iloc[:1]
    expected, rng, refused = fit.quantile_draws(0.5, x), np.random.default_rng(0), 0
    # The zip's directory is at the end, and a member's last bytes come just before the next one.
    ends = [
        i - back for i in range(1, len(whole)) if whole[i : i + 4] == b"PK\3\4" for back in (1, 9)
    ]
    for place in [*rng.integers(len(whole), size=150), *rng.integers(-800, 200, 150), *ends]:
        flipped = bytearray(whole)
        flipped[place] ^= 1 << rng.integers(8)
        path.write_bytes(flipped)
        try:
            loaded = bmr.load(path)
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
        else:
            assert np.array_equal(loaded.quantile_draws(0.5, x), expected)
            assert loaded.data.equals(fit.data) and loaded.settings == fit.settings
    assert refused > 150


@pytest.mark.parametrize("name", [None, "v1-likelihood-gev", "v1-angular-empirical"])
def test_wrong_shapes_nan_and_missing_parts_are_damage(path, name):
    source = path if name is None else SAVED / f"{name}.bmr"
    target = path.with_name("changed.bmr")
    bmr.load(rewritten(source, lambda *_: None, target))
    with np.load(source) as archive:
        floats = [key for key in archive if archive[key].dtype.kind == "f"]
    changes = [
        lambda _, arrays, key=key, spoil=spoil: arrays.update({key: spoil(arrays[key])})
        for key in floats
        for spoil in (lambda a: a[..., :-1], lambda a: a * np.nan)
    ]
    changes += [lambda _, arrays, key=key: arrays.pop(key) for key in floats]

    def settings(header):
        return header["settings"] if name else header["fit"]["parts"]["settings"]["parts"]

    for key in bmr.load(source).settings:
        changes.append(lambda header, _, key=key: settings(header).pop(key))
    for change in changes:
        with pytest.raises(ValueError, match="damaged"):
            bmr.load(rewritten(source, change, target))


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(path, mode):
    path.chmod(mode)
    link = path.with_name("link.bmr")
    link.symlink_to(path)
    bmr.load(path).save(link)
    assert stat.S_IMODE(path.stat().st_mode) == mode and link.is_symlink()


def test_a_parametric_fit_is_saved_whole(tmp_path):
    fit = bmr.fit_parametric(
        bmr.ColesTawn(1, 4).sample(100, rng=0) ** 0.1, "coles_tawn", margins="gev"
    )
    fit.save(tmp_path / "fit.bmr")
    loaded = bmr.load(tmp_path / "fit.bmr")
    assert isinstance(loaded, bmr.ParametricFit) and repr(loaded) == repr(fit)
    assert loaded.quantiles(0.9, 1.2).equals(fit.quantiles(0.9, 1.2))


def test_a_fit_of_format_1_can_be_saved_again(tmp_path):
    old = bmr.load(SAVED / "v1-angular-empirical.bmr")
    old.save(tmp_path / "new.bmr")
    new = bmr.load(tmp_path / "new.bmr")
    assert (new.summary(), new.settings) == (old.summary(), old.settings)
    assert new.data.equals(old.data) and new.residuals().equals(old.residuals())
