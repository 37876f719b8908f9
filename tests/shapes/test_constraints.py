import numpy as np
import pytest
from scipy import optimize

import gamscad
from gamscad.splines.shapes import SHAPES
from tests.support import close, curved, fit, with_response

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning")
FINE = np.linspace(-0.5, 1.5, 4001)


def check(result, term, shapes):
    for model in (result, result.averaged()):
        effect = model.partial_effect(term, FINE)["effect"].to_numpy()
        for derivative, sign in map(SHAPES.get, shapes):
            assert (sign * np.diff(effect, derivative)).min() > -1e-10


@pytest.mark.parametrize(
    "shapes", [*([shape] for shape in SHAPES), ["increasing", "concave"]], ids=str
)
@pytest.mark.parametrize("options", ["", ", degree=1", ", degree=3, k=8, lam=0"])
def test_a_shape_holds_everywhere_on_data_that_contradict_it(shapes, options):
    frame = curved().assign(y=lambda d: d["y"] + np.sin(15 * d["x"]) + 2 * (d["x"] > 0.7))
    check(fit(f"y ~ s(x, constraint={shapes}{options}) + s(z) + g", frame), "x", shapes)


@pytest.mark.filterwarnings("ignore::gamscad.OverdispersionWarning")
@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma", "tweedie"])
@pytest.mark.parametrize("method", ["adaptive", "lqa"])
def test_in_other_families_and_by_a_factor(family, method, tmp_path):
    formula = "y ~ s(x, constraint='decreasing', by=g, k=8) + s(z, constraint='convex', k=8)"
    fit(formula, with_response(family), family, method=method).save(tmp_path / "model.json")
    result = gamscad.load(tmp_path / "model.json")
    check(result, "s(x):g[b]", ["decreasing"])
    check(result, "z", ["convex"])


def test_increasing_steps_at_every_value_are_isotonic_regression():
    rng, x = np.random.default_rng(0), np.repeat(np.arange(12.0), 10)
    y, knots = rng.normal(np.sin(x / 2) + x / 5), np.arange(11) + 0.5
    result = gamscad.gam(
        "y ~ s(x, degree=0, knots=knots, lam=0, constraint='increasing')",
        {"x": x, "y": y},
        context={"knots": knots},
    ).fit()
    expected = optimize.isotonic_regression(y.reshape(12, 10).mean(axis=1)).x
    close(result.fittedvalues, expected.repeat(10))
    assert len(result.knots) == len(np.unique(expected)) - 1 == round(result.edf) - 1


def test_a_constraint_that_a_regression_spline_meets_changes_nothing(frame):
    frame["y"] += 20 * frame["x"]
    held, free = (
        fit(f"y ~ s(x, k=3, lam=0{more})", frame) for more in (", constraint='increasing'", "")
    )
    close(held.fittedvalues, free.fittedvalues)


def test_it_lowers_the_error_where_the_truth_has_flat_stretches():
    x, errors = np.linspace(0, 1, 200), np.zeros(2)
    truth = 2 / (1 + np.exp(-25 * (x - 0.5)))
    for rng in map(np.random.default_rng, range(25)):
        data = {"x": x, "y": rng.normal(truth, 0.4)}
        for i, more in enumerate((", constraint='increasing'", "")):
            errors[i] += np.sum((fit(f"y ~ s(x{more})", data).fittedvalues - truth) ** 2)
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("'increase'", "Did you mean 'increasing'"),
        ("['convex', 'concave']", "one curvature"),
        ("'convex', period=1", "cycle"),
        ("'convex', degree=0", "Steps"),
    ],
)
def test_bad_constraints_are_refused(frame, options, message):
    with pytest.raises(gamscad.FormulaError, match=message):
        fit(f"y ~ s(x, constraint={options})", frame)


def test_a_pattern_that_the_constraint_forbids_gets_no_finer_grid():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=5000)
    data = {"x": x, "y": rng.normal(2 * x + 0.5 * np.sin(25 * x), 0.5)}
    held, free = (fit(f"y ~ s(x{more})", data) for more in (", constraint='increasing'", ""))
    assert len(held.history) <= len(free.history) + 1


@pytest.mark.parametrize(
    "options",
    ["degree=1, n_knots=1, constraint='concave'", "degree=0, n_knots=2, constraint='increasing'"],
)
def test_a_constraint_that_removes_a_knot_is_named_as_the_cause(options):
    with pytest.warns(gamscad.FewRowsWarning, match="because of its constraint") as caught:
        fit(f"y ~ s(z, {options}) + s(x)", curved())
    assert len(caught) == 1
