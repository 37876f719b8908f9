"""Effects within one cluster, whose sandwich variance is zero by construction."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import gamscad
from tests.support import close, fit

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.FewRowsWarning")


def noise(clusters, balanced=False, n=240):
    rng, row = np.random.default_rng(0), np.arange(n)
    frame = pd.DataFrame({"g": [f"c{i:02}" for i in row % clusters], "m": row // clusters % 12})
    frame["x"] = np.sin(row // clusters) if balanced else rng.normal(size=n)
    return frame.assign(y=rng.normal(size=n), t=rng.exponential(size=n), first=frame["g"] == "c00")


@pytest.mark.parametrize("cov_type", ["auto", "HC0", "HC1"])
@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", "gaussian"),
        ("I(y > 0)", "binomial"),
        ("np.round(y.clip(-1, 1))", "ordinal"),
        ("Surv(t, y > -1)", "cox"),
        ("y", gamscad.Quantile(0.5)),
    ],
)
def test_two_clusters_cannot_be_compared(response, family, balanced, cov_type):
    with pytest.warns(gamscad.FewRowsWarning, match=r"'g\[T.c01\]'.* have no errors"):
        result = fit(
            f"{response} ~ x + g + C(m)",
            noise(2, balanced),
            family,
            clusters="g",
            cov_type=cov_type,
        )
    assert np.isnan([result.bse["g[T.c01]"], result.pvalues["g[T.c01]"]]).all()
    assert result.bse["x"] > 0
    assert result.anova()["pvalue"].isna().to_dict() == {"x": False, "g": True, "C(m)": True}


def test_no_table_gives_such_an_error_and_no_band_collapses(tmp_path):
    frame = noise(2, balanced=True)
    fitted = fit("y ~ x + g", frame, clusters="g")
    assert fitted.average_effect("g")[["se", "pvalue"]].isna().all(axis=None)
    fitted.save(tmp_path / "model.json")
    result = gamscad.load(tmp_path / "model.json")
    assert result.contrast({"g": "c01"}, {"g": "c00"}).iloc[0, 1:].isna().all()
    assert result.contrast({"x": 1}, {"x": 0}).notna().all(axis=None)
    assert result.partial_effect("g")["se"].isna().tolist() == [False, True]
    assert result.conf_int().loc["g[T.c01]"].isna().all() and result.plot_partial().axes
    assert "nan" in str(result.summary())
    row = {"x": [frame["x"].mean()], "g": ["c00"]}
    close(result.get_prediction(row).se_mean, [np.sqrt(result.scale / 120)])


@pytest.mark.parametrize("table", [lambda rows: rows, lambda rows: dd.from_pandas(rows, 3)])
def test_a_slope_beside_fixed_effects_keeps_the_error_of_statsmodels(table):
    frame = noise(40)
    result = fit("y ~ x + g", table(frame), clusters="g", cov_type="HC1")
    peer = smf.ols("y ~ x + g", frame).fit(
        cov_type="cluster", cov_kwds={"groups": frame.index % 40}
    )
    close(result.bse.dropna(), peer.bse[["x"]])


def test_one_treated_cluster_has_no_error_but_two_have():
    frame = noise(40)
    assert np.isnan(fit("y ~ first", frame, clusters="g").bse["first"])
    assert fit("y ~ first", frame.assign(first=frame["g"] < "c02"), clusters="g").bse.min() > 0.01


def test_a_curve_of_one_cluster_has_the_band_of_independent_rows():
    frame = noise(3).assign(y=lambda f: f["y"] + f["x"] ** 2)
    bands = [
        fit("y ~ s(x, by=g, k=2, lam=0)", frame, **options).partial_effect("x")["se"]
        for options in ({"clusters": "g"}, {"cov_type": "nonrobust"})
    ]
    close(*bands, 1e-4)
