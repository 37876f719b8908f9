import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import gamscad
from gamscad.terms import spec
from tests.correlated.test_autoregression import series
from tests.support import fit

ROWS = series([1, -0.6], 200).assign(
    count=lambda d: np.random.default_rng(1).poisson(np.exp(2 + d["noise"])),
    w=lambda d: 1 + d["t"] % 3,
)


@pytest.mark.parametrize(
    "kwds", [{"maxlags": 4}, {"maxlags": 0}, {"maxlags": 9, "use_correction": True}]
)
@pytest.mark.parametrize("kind", ["ols", "wls", "poisson"])
def test_the_errors_are_those_of_statsmodels(kind, kwds):
    model, options = {
        "ols": (smf.ols("y ~ x + z", ROWS), {}),
        "wls": (smf.wls("y ~ x + z", ROWS, weights=ROWS["w"]), {"weights": "w"}),
        "poisson": (
            smf.glm("count ~ x + z", ROWS, family=sm.families.Poisson()),
            {"family": "quasipoisson"},
        ),
    }[kind]
    theirs = model.fit(cov_type="HAC", cov_kwds=kwds)
    ours = fit(model.formula, ROWS, cov_type="HAC", cov_kwds=kwds, **options)
    assert ours.cov_params().to_numpy() == pytest.approx(theirs.cov_params(), rel=1e-5)
    assert ours.pvalues.to_numpy() == pytest.approx(theirs.pvalues, rel=1e-4)


def test_the_band_of_a_fixed_spline_is_that_of_its_columns():
    ours = fit("y ~ s(x, df=1) + z", ROWS, cov_type="HAC", cov_kwds={"maxlags": 6})
    theirs = smf.ols("y ~ x + z", ROWS).fit(cov_type="HAC", cov_kwds={"maxlags": 6})
    assert ours.get_prediction().se_mean.to_numpy() == pytest.approx(
        theirs.get_prediction().se_mean, rel=1e-5
    )


@pytest.mark.filterwarnings("ignore::gamscad.CorrelationWarning")
def test_bands_and_tests_allow_for_the_correlation():
    covered, rejected = {}, {}
    for cov_type, kwds in (("nonrobust", None), ("HAC", {"maxlags": 12})):
        frames = [series([1, -0.6], 400, seed) for seed in range(12)]
        fits = [fit("noise ~ s(x)", frame, cov_type=cov_type, cov_kwds=kwds) for frame in frames]
        covered[cov_type] = np.mean(
            [one.get_prediction().conf_int().prod(axis=1) < 0 for one in fits]
        )
        rejected[cov_type] = sum(one.smooths["pvalue"].item() < 0.05 for one in fits)
    assert covered["HAC"] > 0.85 > covered["nonrobust"]
    assert rejected["HAC"] <= 4 < rejected["nonrobust"]


def test_chunks_partitions_and_saving_change_nothing(monkeypatch, tmp_path):
    def errors(data):
        fit("y ~ s(x) + z", data, cov_type="HAC", cov_kwds={"maxlags": 30}).save(
            tmp_path / "m.json"
        )
        return gamscad.load(tmp_path / "m.json").get_prediction(ROWS).se_mean.to_numpy()

    whole, lazy = errors(ROWS), errors(dd.from_pandas(ROWS, 9))
    monkeypatch.setattr(spec.ModelSpec, "chunk_size", 17)
    assert lazy == pytest.approx(whole, rel=1e-5) and errors(ROWS) == pytest.approx(whole, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cov_kwds": {"maxlags": -1}}, "maxlags"),
        ({"cov_kwds": {"maxlags": 200}}, "less than the 200 rows"),
        ({"cov_kwds": {"maxlag": 2}}, "Did you mean 'maxlags'"),
        ({"clusters": "w"}, "does not go with clusters="),
        ({"freq_weights": "w"}, "does not go with freq_weights="),
    ],
)
def test_refusals(options, words):
    with pytest.raises(gamscad.InputError, match=words):
        fit("y ~ x", ROWS, cov_type="HAC", **options)
