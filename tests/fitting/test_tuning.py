import numpy as np
import pytest

import gamscad
from tests.support import close, curved, fit, rms

FORMULA = "y ~ s(x, k=15) + s(z, k=15) + w + g"
GAMMAS = {
    None: 2.5,
    1.4: 1.4,
    "log(n)/2": np.log(300) / 2,
    "log(n)": np.log(300),
    "log(k)/2": np.log(30) / 2,
    "log(k)": np.log(30),
}


def chosen(result):
    return result.path.query("chosen").iloc[0]


@pytest.mark.parametrize(("gamma", "value"), GAMMAS.items())
def test_mgcv_and_prec_follow_their_definitions(frame, gamma, value):
    result = fit(FORMULA, frame, method="lqa", gamma=gamma)
    assert chosen(result)["criterion"] == pytest.approx(
        result.deviance / 300 / (1 - value * result.edf / 300) ** 2, rel=1e-5
    )
    noise = fit(FORMULA, frame, method="lqa", lam=0).scale
    result = fit(FORMULA, frame, method="lqa", criterion="prec", gamma=gamma)
    assert chosen(result)["criterion"] == pytest.approx(
        (result.deviance + 2 * value * noise * result.edf) / 300, rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "criterion", "gamma"),
    [("gcv", "mgcv", 1), ("aic", "prec", 1), ("bic", "prec", "log(n)/2")],
)
def test_the_classical_criteria_are_special_cases(frame, name, criterion, gamma):
    special = fit(FORMULA, frame, method="lqa", criterion=criterion, gamma=gamma)
    close(fit(FORMULA, frame, method="lqa", criterion=name).fittedvalues, special.fittedvalues)


@pytest.mark.parametrize("method", ["lqa", "adaptive"])
def test_cross_validation_estimates_the_noise_and_follows_its_seed(frame, method):
    first, again, other = (
        fit(FORMULA, frame, method=method, criterion="cv", random_state=s) for s in (1, 1, 2)
    )
    assert first.deviance / 300 < chosen(first)["criterion"] < 1.3 * 0.3**2
    assert first.path.equals(again.path)
    assert not first.path.equals(other.path)


@pytest.mark.parametrize("method", ["lqa", "adaptive"])
@pytest.mark.parametrize(
    ("formula", "noise"),
    [("y ~ s(x) + s(z)", 0.3), ("y ~ s(x) + s(z) + w + g", 1e-3), ("y ~ s(w)", 3)],
)
def test_the_chosen_lambda_is_the_best_and_not_at_an_edge(method, formula, noise):
    result = fit(formula, curved(noise=noise), method=method)
    path, best = result.path, chosen(result)
    assert path["lam"].min() < best["lam"] < path["lam"].max()
    assert 1 <= result.lam.iloc[0] / best["lam"] < 1.1  # the root of its design effect
    assert best["criterion"] == pytest.approx(path["criterion"].min(), rel=1e-6)


@pytest.mark.parametrize("method", ["lqa", "adaptive"])
def test_refitting_at_the_chosen_lambda_gives_the_same_fit(frame, method):
    tuned = fit(FORMULA, frame, method=method)
    close(
        fit(FORMULA, frame, method=method, lam=tuned.lam.iloc[0]).fittedvalues, tuned.fittedvalues
    )


def test_mgcv_is_infinite_where_the_charge_exceeds_the_rows():
    path = fit("y ~ s(x, k=50)", curved(80), method="lqa", gamma=4).path
    assert (path["edf"] >= 20).any()
    assert np.array_equal(np.isinf(path["criterion"]), path["edf"] >= 20)


def test_prec_works_without_rows_to_spare():
    frame = curved(40).eval("y = y - truth + sin(6 * x)")
    result = fit("y ~ s(x, k=100)", frame, method="lqa", criterion="prec")
    assert rms(result.fittedvalues - np.sin(6 * frame["x"])) < 0.25


def test_a_lambda_for_each_term_improves_the_criterion(frame):
    formula = "y ~ s(x, k=15) + s(z, k=15) + s(w, k=15) + g"
    shared, own = (fit(formula, frame, method="lqa", per_term=flag) for flag in (False, True))
    assert shared.lam.nunique() == 1 < own.lam.nunique()
    assert own.path["criterion"].min() < shared.path["criterion"].min()


def test_a_terms_own_lambda_is_kept(frame):
    result = fit("y ~ s(x, k=8, lam=0) + s(z, lam=1e6) + s(w)", frame, method="lqa")
    assert result.lam.iloc[:2].tolist() == [0, 1e6]
    assert result.smooths["knots"].iloc[:2].tolist() == [8, 0]


def test_where_every_fit_is_charged_too_much_the_simplest_is_taken():
    result = fit("y ~ s(x, k=10)", curved(30, noise=0.01), method="lqa", gamma=20)
    assert np.isinf(result.path["criterion"]).all()
    assert result.knots.empty


def test_the_history_has_a_row_for_each_round(tmp_path):
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 1000)
    result = fit("y ~ s(x)", {"x": x, "y": rng.normal(np.sin(300 * x) * (x < 0.3), 0.1 + x / 2)})
    history = result.history
    assert history["changed"].iloc[[0, -1]].tolist() == ["start", "final fit"]
    assert {"finer cells", "breaks"} <= set(history["changed"])
    assert history["criterion"].is_monotonic_decreasing
    assert ((history["criterion"].diff() < 0) == history["kept"])[1:-1].all()
    assert (history["seconds"] > 0).all()
    result.save(tmp_path / "model.json")
    assert gamscad.load(tmp_path / "model.json").history.equals(history)


def test_a_search_that_keeps_nothing_has_its_own_row_and_time():
    x = np.linspace(0, 1, 400)
    history = fit("y ~ s(x)", {"x": x, "y": np.random.default_rng(0).normal(np.sin(6 * x))}).history
    assert history["changed"].tolist() == ["start", "breaks", "final fit"]
    assert history["kept"].tolist() == [True, False, True]
    assert history["criterion"].nunique() == 1 and (history["seconds"] > 0).all()


def test_the_criterion_of_lqa_is_that_of_the_reported_fit(frame):
    result = fit("y ~ s(x, lam=0, k=4)", frame, method="lqa", gamma=1.5, scale=0.5)
    expected = result.deviance / 0.5 + 3 * result.edf
    assert result.history["criterion"].iloc[-1] == pytest.approx(expected)


def test_a_loop_that_runs_out_is_not_called_converged(monkeypatch):
    monkeypatch.setattr("gamscad.fitting.loop.MOST_STEPS", 1)
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 1000)
    with pytest.warns(gamscad.ConvergenceWarning):
        assert not fit("y ~ s(x)", {"x": x, "y": rng.normal(np.sin(300 * x), 0.1)}).converged


@pytest.mark.parametrize(("height", "is_split"), [(0, False), (1, True)])
def test_cells_of_many_rows_are_split_only_for_a_pattern(height, is_split):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=30_000)
    truth = np.sin(35 * x) + height * np.exp(-(((x - 0.41) / 0.004) ** 2))
    result = fit("y ~ s(x)", {"x": x, "y": rng.normal(truth)})
    assert ("finer cells" in result.history["changed"].tolist()) == is_split
