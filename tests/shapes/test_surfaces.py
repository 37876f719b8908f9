import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import gamscad
from tests.support import close, fit, rms, truncated_powers


def sample(n=500, seed=0, noise=0.2):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["x", "z", "w"]).assign(
        g=rng.choice(["a", "b", "c"], n)
    )
    frame["truth"] = np.sin(2 * np.pi * frame["x"]) * (2 * frame["z"] - 0.5) + frame["z"]
    return frame.assign(noise=rng.normal(0, noise, n), y=lambda d: d["truth"] + d["noise"])


@pytest.fixture(scope="module")
def result():
    return fit("y ~ te(x, z) + w", sample())


def test_an_unpenalised_surface_is_least_squares_on_products_of_truncated_powers():
    frame = sample()
    ours = fit("y ~ te(x, z, k=[1, 0], lam=0)", frame)
    knot = ours._state.fits[0].space.first.grid.candidates
    down, across = (
        sm.add_constant(truncated_powers(frame[v], k, 3)) for v, k in (("x", knot), ("z", []))
    )
    theirs = sm.OLS(frame["y"], (down[:, :, None] * across[:, None]).reshape(500, -1)).fit()
    close(ours.fittedvalues, theirs.fittedvalues)
    close(ours.get_prediction().se_mean, theirs.get_prediction().se_mean)
    close(ours.anova().iloc[0, :2], [19, theirs.fvalue])


def test_the_surface_is_found_and_its_band_covers(result):
    frame, band = sample(), result.get_prediction().conf_int()
    assert rms(result.fittedvalues - frame["truth"]) < 0.06
    assert frame["truth"].between(band[0], band[1]).mean() > 0.88
    assert result.smooths["pvalue_nonlinear"].iloc[0] < 1e-10
    table = result.partial_effect("te(x, z)", frame)
    close(table["effect"], result.predict(which="terms")["te(x, z)"])
    close(table[["x", "x2"]], frame[["x", "z"]])


def test_units_order_and_spelling_change_nothing(result):
    frame = sample().assign(
        t=lambda d: pd.Timestamp("2001") + pd.to_timedelta(900 * d["x"], "D"),
        z=lambda d: 1e6 * d["z"] + 3e7,
    )
    close(fit("y ~ w + s(z, t)", frame).fittedvalues, result.fittedvalues, 1e-3)


def test_dask_saving_and_the_equation(result, tmp_path):
    dd, frame = pytest.importorskip("dask.dataframe"), sample()
    fit("y ~ te(x, z) + w", dd.from_pandas(frame, 3)).save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(
        loaded.get_prediction(frame).summary_frame(), result.get_prediction().summary_frame(), 1e-4
    )
    close(eval(loaded.equation().partition("=")[2], {"np": np, **frame}), result.fittedvalues, 1e-5)
    assert len(loaded.plot_partial().axes) == 2


def test_a_cyclic_margin_joins_up():
    result = fit("y ~ te(x, z, period=[1, None])", sample())
    at = np.array([-1e-4, 0, 1e-4])
    before, here, after = result.predict({"x": at, "z": 0.8})
    assert after - here == pytest.approx(here - before, rel=1e-2)
    close(
        eval(result.equation().partition("=")[2], {"np": np, "x": at, "z": 0.8}),
        [before, here, after],
        1e-6,
    )


@pytest.mark.parametrize(
    "right", ["s(x) + s(z) + ti(x, z)", "s(x) + te(x, z)", "te(x, z) + te(x, w)", "x + te(x, z)"]
)
def test_a_surface_shares_its_covariates_with_other_terms(right):
    frame = sample()
    assert rms(fit(f"y ~ {right}", frame).fittedvalues - frame["truth"]) < 0.07


def test_a_pure_interaction_has_no_main_effect_and_may_vanish():
    frame = sample()
    result = fit("y ~ s(x) + s(z) + ti(x, z)", frame)
    means = [
        result.partial_effect("ti(x, z)", (frame["x"], z))["effect"].mean() for z in (0.1, 0.9)
    ]
    assert np.ptp(means) < 1e-9
    additive = frame.assign(y=np.sin(5 * frame["x"]) + frame["z"] ** 2 + frame["noise"])
    assert fit("y ~ s(x) + s(z) + ti(x, z)", additive).smooths["shape"].iloc[2] == "zero"
    assert (
        fit("y ~ s(x) + te(z, w)", additive.assign(y=frame["noise"]), select=True)
        .smooths["shape"]
        .iloc[1]
        == "zero"
    )


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma", "student_t"])
def test_other_families_and_by(family):
    frame, rng = sample(1500), np.random.default_rng(1)
    eta = (frame["truth"] * np.where(frame["g"] == "a", -1, 1)).to_numpy()
    mean = np.exp(eta)
    y = {
        "poisson": rng.poisson(3 * mean),
        "binomial": rng.binomial(1, mean**2 / (1 + mean**2)),
        "gamma": rng.gamma(4, mean),
    }
    result = fit(
        "y ~ te(x, z, by=g, k=4)", frame.assign(y=y.get(family, eta + frame["noise"])), family
    )
    assert np.corrcoef(result.predict(which="linear"), eta)[0, 1] > 0.93
    assert len(result.plot_partial(scale="response").axes) == 3


def test_the_map_is_blank_far_from_the_rows_and_slices_are_its_sections():
    frame = sample(900).query("x + z < 1.1")
    result = fit("y ~ te(x, z)", frame)
    (ax,) = result.plot_partial().axes
    assert (
        max(path.vertices.sum(axis=1).max(initial=0) for path in ax.collections[0].get_paths())
        < 1.3
    )
    (ax,) = result.plot_partial(slices=[0.1, 0.5]).axes
    x, heights = ax.lines[1].get_xydata()[:50].T
    close(heights, result.partial_effect("te(x, z)", (x, 0.5))["effect"])


def test_levels_depart_from_a_common_curve_or_do_not():
    frame = sample(900)
    truth = np.sin(5 * frame["x"]) + (frame["g"] == "a") * np.cos(9 * frame["x"])
    frame = frame.assign(y=truth + frame["noise"], h=frame["w"] > 0.5)
    result = fit("y ~ s(x) + s(x, by=g)", frame)
    assert result.smooths["shape"].tolist() == ["nonlinear", "nonlinear", "zero", "zero"]
    assert (result.smooths["pvalue"] < 0.001).tolist() == [True, True, False, False]
    assert result.partial_effect("s(x)")["se"].max() < 0.15
    for other in (result, fit("y ~ s(x, by=g) + s(x, by=h)", frame)):
        assert rms(other.fittedvalues - truth) < 0.05


def test_interactions_finds_a_pair_of_smooths_or_a_smooth_and_a_factor():
    frame = sample()
    table = fit("y ~ s(x) + s(z) + s(w) + g", frame).interactions()
    assert table.iloc[0, :2].tolist() == ["x", "z"] and len(table) == 6
    assert table["pvalue"][0] < 1e-10 and table["pvalue"][1:].min() > 0.05
    frame["y"] += (frame["g"] == "b") * np.sin(6 * frame["w"]) / 2
    table = fit("y ~ te(x, z) + s(w) + g", frame).interactions()
    assert table.iloc[0, :2].tolist() == ["w", "g"] and len(table) == 5


def test_the_screen_of_two_lines_is_their_f_test():
    frame = sample().assign(y=lambda d: d["noise"] + 0.3 * d["x"] * d["z"])
    theirs = sm.formula.ols("y ~ x*z", frame).fit()
    close(
        fit("y ~ x + z", frame).interactions().iloc[0, 2:],
        [theirs.tvalues["x:z"] ** 2 - 2, theirs.pvalues["x:z"]],
    )


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("te(x, z, w)", "3 covariates"),
        ("te(x)", "1 covariates"),
        ("te(x, x)", "different"),
        ("te(x, z, k=[1, 2, 3])", "pair"),
        ("te(x, z, k=99)", "limit of 30"),
        ("te(x, z, constraint='convex')", "constraint"),
    ],
)
def test_bad_surfaces_are_refused(right, message):
    with pytest.raises(gamscad.FormulaError, match=message):
        fit(f"y ~ {right}", sample())


def test_what_needs_one_covariate_says_so(result):
    for call in (
        result.breakpoints,
        result.knot_probabilities,
        lambda term: result.partial_effect(term, deriv=1),
    ):
        with pytest.raises(gamscad.InputError, match="is a surface"):
            call("te(x, z)")
    with pytest.raises(gamscad.InputError, match="'lqa'"):
        fit("y ~ te(x, z)", sample(), method="lqa")


def test_a_map_is_blank_outside_scattered_rows_and_not_among_them():
    from gamscad.plotting.surface import _is_blank

    x, z = (v.ravel() for v in np.meshgrid(*[np.linspace(0, 1, 6)] * 2))
    frame = pd.DataFrame({"x": x, "z": z, "y": np.sin(3 * x + z)}).query("x + z < 1.3")
    space = fit("y ~ te(x, z, k=1)", frame)._state.fits[0].space
    places = np.array([0.1, 0.3, 0.5, 0.9])  # each is 0.14 from four rows, but for the last
    assert list(_is_blank(space, [places, places])) == [False, False, False, True]
