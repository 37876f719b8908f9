import numpy as np
import pytest
from statsmodels.genmod import families
from statsmodels.genmod.families import links

import gamscad
from tests.support import close, curved, fit, rms, with_response

FORMULA = "y ~ s(x) + s(z) + w + g"
pytestmark = pytest.mark.parametrize("method", ["adaptive", "lqa"])


@pytest.fixture
def frame():
    return curved(150)


@pytest.mark.parametrize(("shift", "factor"), [(1e6, 1), (0, 1e-9), (-40, 1e7)])
def test_the_units_of_x_and_y_change_nothing(frame, method, shift, factor):
    base = fit(FORMULA, frame, method=method)
    moved = frame.assign(x=shift + factor * frame["x"], y=shift + factor * frame["y"])
    result = fit(FORMULA, moved, method=method)
    close((result.fittedvalues - shift) / factor, base.fittedvalues, 1e-5)
    close(result.bse.iloc[1:] / factor, base.bse.iloc[1:], 1e-3)
    tests = ["pvalue", "pvalue_nonlinear"]
    np.testing.assert_allclose(result.smooths[tests], base.smooths[tests], rtol=1e-3)


def test_the_order_of_rows_and_terms_changes_nothing(frame, method):
    base = fit(FORMULA, frame, method=method)
    result = fit("y ~ g + s(z) + w + s(x)", frame.sample(frac=1, random_state=0), method=method)
    close(result.fittedvalues.sort_index(), base.fittedvalues, 1e-6)
    close(result.partial_effect("x")["se"], base.partial_effect("x")["se"], 1e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_frequency_weights_equal_repeated_rows(method, family):
    frame = with_response(family, 120)
    formula = "y ~ s(x, k=12) + w" if method == "lqa" else "y ~ s(x) + s(z) + w + g"
    if family == "poisson":
        formula = formula.replace("+ w", "+ I(eta - np.sin(2 * np.pi * x))").replace("s(z) + ", "")
    weighted = fit(formula, frame, family, freq_weights="times", method=method)
    repeated = fit(formula, frame.loc[frame.index.repeat(frame["times"])], family, method=method)
    close(weighted.predict(frame), repeated.predict(frame), 1e-6)
    close(weighted.bse, repeated.bse, 1e-4)
    close([weighted.nobs, weighted.llf], [repeated.nobs, repeated.llf], 1e-6)


@pytest.mark.parametrize("lam", [None, 0.05])
def test_the_scale_of_the_weights_changes_no_curve(method, lam):
    frame = with_response("gaussian", 150)
    small, large = (
        fit(FORMULA, frame, weights=c * frame["prior"], method=method, lam=lam) for c in (1, 1e6)
    )
    close(large.partial_effect("x"), small.partial_effect("x"), 1e-5)
    assert large.scale == pytest.approx(1e6 * small.scale)


@pytest.mark.parametrize("kind", ["weights", "freq_weights"])
def test_zero_weights_equal_dropped_rows(frame, method, kind):
    kept = frame["x"] < 0.8
    result = fit(FORMULA, frame, method=method, **{kind: kept.astype(float)})
    dropped = fit(FORMULA, frame[kept], method=method)
    assert result.nobs == dropped.nobs
    close(result.fittedvalues, dropped.fittedvalues, 1e-9)


FREE_SCALES = [
    ("tweedie", "tweedie", None),
    ("poisson", "poisson", "X2"),
    ("poisson", "poisson", "dev"),
    ("gamma", "gamma", None),
    ("gamma", families.Gaussian(links.Log()), None),
    ("inverse_gaussian", "inverse_gaussian", None),
    ("binomial", "binomial", "X2"),
    ("negative_binomial", "negative_binomial", "X2"),
]


@pytest.mark.parametrize(("name", "family", "scale"), FREE_SCALES)
@pytest.mark.parametrize(("unit", "weight"), [(1e20, 1e-6), (1e-20, 1e-20)])
def test_a_free_scale_makes_the_units_immaterial(method, name, family, scale, unit, weight):
    frame = with_response(name, 300)
    unit = 1 if "binomial" in name else unit  # their y is a count of something
    base, result = (
        fit(
            "y ~ s(x, k=15) + s(z, k=15) + w",
            frame.assign(y=a * frame["y"]),
            family,
            b * frame["prior"],
            method=method,
            scale=scale,
        )
        for a, b in ((1, 1), (unit, weight))
    )
    close(result.fittedvalues / unit, base.fittedvalues, 1e-5)
    close(result.partial_effect("x"), base.partial_effect("x"), 1e-3)
    assert result.converged
    if "binomial" not in name:
        rows = result.get_prediction().summary_frame()
        close(rows / unit, base.get_prediction().summary_frame(), 1e-3)
        assert (
            frame["y"].between(rows["obs_ci_lower"] / unit, rows["obs_ci_upper"] / unit).mean()
            > 0.9
        )


@pytest.mark.filterwarnings("ignore::gamscad.ConvergenceWarning")
@pytest.mark.parametrize("heavy", [[60], [10, 100, 170], range(100)], ids=["one", "three", "half"])
@pytest.mark.sweep
def test_very_unequal_weights_fit_well_or_are_refused(method, heavy):
    x, noise = np.linspace(0, 1, 200), np.random.default_rng(0).normal(0, 0.2, 200)
    truth, refused = np.sin(2 * np.pi * x), []
    for power in (4, 6, 7, 8, 9, 10, 12, 20):
        weights = np.where(np.isin(range(200), heavy), 10.0**power, 1)
        try:
            result = fit(
                "y ~ s(x)",
                {"x": x, "y": truth + noise / weights**0.5},
                weights=weights,
                method=method,
            )
        except gamscad.DataError as error:
            assert "Cap the weights" in str(error)
            refused.append(power)
        else:
            assert rms(result.fittedvalues - truth) < 0.05
    assert min(refused) > 6


def test_weights_that_fade_to_nothing_are_not_refused(frame, method):
    weights = np.exp(-200 * (frame["x"] - 0.5) ** 2)
    faded, cut = (
        fit("y ~ x + z", frame, weights=w, method=method) for w in (weights, weights.round(12))
    )
    close(faded.params, cut.params)
