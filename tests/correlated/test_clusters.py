"""``clusters=``, against statsmodels and the jackknife."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.genmod import families

import gamscad
from gamscad.terms import spec
from tests.support import close, fit, rms

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")


def firms(seed=0, count=40, curve=lambda z: z):
    """``z`` and ``treated`` are the firm's own, and ``x`` is each row's."""
    rng = np.random.default_rng(seed)
    code = rng.permutation(np.repeat(np.arange(count), rng.integers(5, 25, count)))
    x, z = rng.uniform(size=len(code)), rng.uniform(size=count)[code]
    frame = pd.DataFrame({"code": code, "firm": [f"f{c}" for c in code], "x": x, "z": z})
    frame["treated"], frame["truth"] = code % 2 * 1.0, np.sin(6 * x) + curve(z)
    frame["y"] = rng.normal(frame["truth"] + rng.normal(0, 0.5, count)[code], 0.3)
    return frame.assign(count=rng.poisson(np.exp(frame["y"])), w=rng.uniform(0.5, 2, len(x)))


@pytest.mark.parametrize("method", ["adaptive", "lqa"])
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", families.Gaussian()),
        ("count", families.Poisson()),
        ("count", families.Tweedie(var_power=1.5)),
    ],
)
def test_hc1_is_the_cluster_covariance_of_statsmodels(response, family, method):
    frame, formula = firms(), f"{response} ~ x + z + treated"
    ours = fit(formula, frame, family, weights="w", clusters="firm", cov_type="HC1", method=method)
    theirs = smf.glm(formula, frame, family=family, var_weights=frame["w"]).fit(
        cov_type="cluster", cov_kwds={"groups": frame["code"]}, tol=1e-13
    )
    close(ours.cov_params(), theirs.cov_params(), 1e-5)
    assert ours.cov_type == "cluster"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + z + treated", {}),
        ("y ~ x + z + treated", {"sampling_weights": "w"}),
        ("y ~ x + z", {"correlation": gamscad.AR1("x", by="firm", rho=0.3)}),
    ],
)
def test_the_default_is_the_jackknife_with_t_intervals(formula, options, monkeypatch):
    monkeypatch.setattr(spec, "CHUNK_VALUES", 1)
    frame = firms().assign(x=lambda d: d.groupby("firm")["x"].rank())
    ours = fit(formula, frame, clusters="firm", **options)
    moves = [
        fit(formula, frame[frame["code"] != c], **options).params - ours.params for c in range(40)
    ]
    close(ours.cov_params(), np.transpose(moves) @ moves, 1e-5)
    close(ours.conf_int()[1], ours.params + stats.t.ppf(0.975, 39) * ours.bse)


def test_with_a_random_intercept_it_is_the_jackknife_of_generalised_least_squares():
    frame = firms()
    ours = fit("y ~ x + z + (1 | firm)", frame, clusters="firm")
    X, code = np.column_stack([np.ones(len(frame)), frame[["x", "z"]]]), frame["code"].to_numpy()
    errors = ours.variance_components["sd"][0] ** 2 * (code[:, None] == code)
    weighted = np.linalg.solve(errors + ours.scale * np.eye(len(X)), X)
    moves = [
        np.linalg.solve(weighted[kept].T @ X[kept], weighted[kept].T @ frame["y"][kept])
        - ours.params
        for kept in code != np.arange(40)[:, None]
    ]
    close(ours.cov_params(), np.transpose(moves) @ moves, 1e-4)


@pytest.mark.parametrize("method", ["adaptive", "lqa"])
@pytest.mark.sweep
def test_a_line_between_clusters_earns_no_knots_and_a_curve_within_them_keeps_its_own(method):
    knots = []
    for frame in map(firms, range(8)):
        ours, naive = (
            fit("y ~ s(x, k=20) + s(z, k=20)", frame, method=method, clusters=c)
            for c in ("firm", None)
        )
        knots.append([result.smooths.loc["s(z)", "knots"] for result in (ours, naive)])
        curve = ours.partial_effect("x", frame["x"])["effect"]
        assert np.std(curve - np.sin(6 * frame["x"])) < 0.15
    assert np.sum(np.array(knots)[:, 0] <= 1) >= 7
    assert np.median(knots, axis=0)[1] > 3


def test_a_curve_between_clusters_is_found():
    frame = firms(count=80, curve=lambda z: 2 * np.sin(14 * z))
    result = fit("y ~ s(x) + s(z)", frame, clusters="firm")
    assert rms(result.fittedvalues - frame["truth"]) < 0.25
    assert result.smooths["pvalue_nonlinear"].max() < 1e-4


def test_copies_of_a_row_count_as_one_row():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=150)
    once = pd.DataFrame({"x": x, "y": rng.normal(np.sin(6 * x), 0.5), "row": np.arange(150)})
    single, copied = fit("y ~ s(x)", once), fit("y ~ s(x)", pd.concat([once] * 8), clusters="row")
    assert copied.edf == pytest.approx(single.edf, abs=1.5)
    ratio = copied.get_prediction(once).se_mean / single.get_prediction().se_mean
    assert 0.85 < ratio.mean() < 1.2


@pytest.mark.parametrize("family", ["gaussian", "student_t", gamscad.Quantile(0.7)], ids=str)
def test_dask_and_saving_change_nothing_and_new_rows_need_no_cluster(family, tmp_path):
    dd, frame = pytest.importorskip("dask.dataframe"), firms()
    ours = fit("y ~ s(x, k=8) + z", frame, family, clusters="firm")
    fit(ours.formula, dd.from_pandas(frame, 2), family, clusters="firm").save(tmp_path / "m.json")
    loaded = gamscad.load(tmp_path / "m.json")
    close(
        loaded.get_prediction(frame[["x", "z"]]).conf_int(), ours.get_prediction().conf_int(), 1e-4
    )
    assert "40 levels of firm" in " ".join(str(loaded.summary()).split())


def test_the_estimator_a_dot_and_a_dispersion_model_take_clusters():
    estimators = pytest.importorskip("gamscad.sklearn")
    frame = firms()
    plain = fit("y ~ s(x) + s(z)", frame, clusters="firm")
    model = estimators.GAMRegressor(clusters="firm").fit(frame[["x", "z", "firm"]], frame["y"])
    close(model.result_.bse, plain.bse)
    dotted = fit("y ~ .", frame[["y", "x", "firm"]], clusters="firm", dispersion=".")
    assert (
        dotted.params.index.tolist()
        == dotted.dispersion.params.index.tolist()
        == ["Intercept", "x"]
    )
    assert dotted.dispersion.cov_type == "cluster"


def test_interactions_are_screened_by_cluster():
    flagged = []
    for frame in map(firms, range(10)):
        fits = (fit("y ~ s(z, k=5, lam=0) + treated", frame, clusters=c) for c in ("firm", None))
        flagged.append([result.interactions()["pvalue"].min() < 0.05 for result in fits])
    ours, naive = np.sum(flagged, axis=0)
    assert ours <= 1 < 3 <= naive


def test_rows_without_a_cluster_are_dropped():
    frame = firms()
    frame.loc[:4, "firm"] = None
    close(*(fit("y ~ x", rows, clusters="firm").bse for rows in (frame, frame[5:])))


def test_few_clusters_are_warned_of():
    with pytest.warns(gamscad.FewRowsWarning, match=r"only 8 levels.*\(1 \| firm\)"):
        result = fit("y ~ s(x) + s(z)", firms(count=8), clusters="firm")
    assert "only 8 levels" in " ".join(str(result.summary()).split())


def test_a_coefficient_of_one_cluster_is_warned_of_and_spoils_no_other():
    frame = firms()
    with pytest.warns(gamscad.FewRowsWarning, match="'Intercept', 'firm.T.f1.'.* have no errors"):
        ours = fit("y ~ x + firm", frame, clusters="firm")
    slopes = [
        smf.ols("y ~ x + firm", frame[frame["code"] != c]).fit().params["x"] for c in range(40)
    ]
    close(ours.bse["x"], np.linalg.norm(slopes - ours.params["x"]), 1e-4)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"clusters": "frim"}, "Did you mean 'firm'"),
        ("y ~ x", {"clusters": ["firm", "code"]}, "name of one column"),
        ("y ~ x", {"clusters": "one"}, "one level"),
        ("y ~ x", {"clusters": "firm", "cov_type": "nonrobust"}, "Leave one of them out"),
        ("y ~ x", {"cov_type": "cluster"}, "clusters="),
        ("y ~ s(x)", {"clusters": "firm", "criterion": "cv"}, "folds"),
        ("y ~ x + (1 | treated)", {"clusters": "firm"}, "whole levels of treated"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(formula, options, message):
    with pytest.raises(gamscad.InputError, match=message):
        fit(formula, firms().assign(one=1), **options)


@pytest.mark.parametrize(
    "right",
    [
        "te(x, z, k=3)",
        "s(x) + s(x, by=C(treated))",
        "s(x) + s(z, constraint='increasing')",
        "s(x) + s(z, n_knots=1)",
    ],
)
def test_every_kind_of_smooth_takes_clusters(right):
    frame = firms(curve=np.zeros_like if "z" not in right else lambda z: z)
    result = fit(f"y ~ {right}", frame, clusters="firm")
    band = result.get_prediction().conf_int()
    assert frame["truth"].between(band[0], band[1]).mean() > 0.75
    assert rms(result.fittedvalues - frame["truth"]) < 0.3
