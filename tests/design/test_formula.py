import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, fit


@pytest.mark.parametrize(
    "right",
    [
        "x * g",
        "x:g",
        "g:h",
        "g * h - 1",
        "C(g, contr.sum) + x",
        "C(g, contr.treatment('b')):x + C(g, contr.helmert)",
        "C(g, levels=['c', 'a', 'b'])",
        "poly(x, 3) + scale(z)",
        "bs(x, df=5) + cr(z, df=3):h - 1",
        "bs(x, df=5, include_intercept=True)",
        "(x + z + h)**2",
        "g / x",
        "(g + h + x + z)**4",
        "(x + z + w + h)^2 - x:z",
        "g:h:C(z > 0.5) + h",
        "g:h:C(z > 0.5) + g:h:x - 1",
        "x %in% g + bs(z, df=3, degree=1, include_intercept=True):h",
        "C(g, spans_intercept=False) - 1",
        "C(g, contr.poly) + C(h, contr.custom({'first': [1, -1]}))",
        "{x * z} + I(x**2) + np.log(w)",
        "2:x",
        "center(x):poly(z, 2)",
        "I(scale(x) + scale(x)**2)",
        "standardize(x) + scale(z, center=0.3, ddof=0) + scale(w, center=False, scale=2.0)",
        "scale(bs(x, df=4)) + center(poly(z, 2, raw=True))",
        "cc(x, df=4, constraints='center') + cs(z, df=4, constraints='center')",
        "cr(x, knots=[0.3, 0.5], lower_bound=0, upper_bound=1) - 1",
        "bs(x, df=4, degree=1, lower_bound=0.1, extrapolation='clip')",
        "I(poly(x, 3)[:, 1]) + I(bs(z, df=4)[2])",
        "1",
    ],
)
def test_parametric_terms_are_coded_as_formulaic_codes_them(frame, right):
    frame["h"] = np.where(frame["w"] > 0.5, "u", "v")
    design = formulaic.model_matrix(right, frame)
    result = fit(f"y ~ {right}", frame)
    assert list(result.params.index) == list(design.columns)
    close(result.params, np.linalg.lstsq(design, frame["y"], rcond=None)[0])
    close(result.predict(frame[:2]), result.fittedvalues[:2])


def test_exp10_is_ten_to_the_power(frame):
    close(fit("y ~ exp10(x)", frame).params, fit("y ~ I(10**x)", frame).params)


def test_a_stateful_transform_of_the_users_is_replayed(frame, tmp_path):
    @formulaic.transforms.stateful_transform
    def from_least(values, _state=None):
        return values - _state.setdefault("least", values.min())

    result = gamscad.gam("y ~ from_least(x)", frame).fit()
    result.save(tmp_path / "model.json")
    for model in (result, gamscad.load(tmp_path / "model.json", {"from_least": from_least})):
        close(model.predict(frame[:3]), fit("y ~ x", frame).fittedvalues[:3])


def test_transforms_equal_precomputed_columns(frame):
    frame["y"] = np.exp(frame["y"])
    expected = fit("y ~ s(x)", np.log(frame[["x", "y"]]))
    result = fit("np.log(y) ~ s(np.log(x))", frame)
    close(result.fittedvalues, expected.fittedvalues)
    close(result.knots["knot"], expected.knots["knot"])
    assert list(result.smooths.index) == ["s(np.log(x))"]


def test_the_dot_leaves_out_what_is_smoothed_weighted_or_removed(frame):
    result = fit("y ~ s(x) + . - truth", frame, weights="w")
    assert list(result.params.index) == ["Intercept", "z", "g[T.b]", "g[T.c]"]


@pytest.mark.parametrize(
    ("right", "same"),
    [
        ("x + s (x)", "s(x)"),
        ("s(x) + x * g", "s(x) + g + I(x * (g == 'b')) + I(x * (g == 'c'))"),
        ("s(x) + x:g", "s(x) + I(x * (g == 'b')) + I(x * (g == 'c'))"),
        ("s(x, by=g) + x * C(g)", "s(x, by=g)"),
        ("s(x, by=w) + x * w", "s(x, by=w) + x + w"),
    ],
)
def test_a_line_beside_its_own_smooth_is_absorbed(frame, right, same):
    close(fit(f"y ~ {right}", frame).fittedvalues, fit(f"y ~ {same}", frame).fittedvalues)


def test_without_an_intercept_the_smooth_is_still_centred(frame):
    assert fit("y ~ s(x) - 1", frame).fittedvalues.mean() == pytest.approx(0, abs=1e-9)
    close(
        fit("y ~ s(x) + g - 1", frame).fittedvalues, fit("y ~ s(x) + g", frame).fittedvalues, 1e-6
    )


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        (("a b c", "a b", "1st"), "y ~ s(`a b c`, by=`a b`) + np.log(`1st`)"),
        (("Solar.R", "größe", "年齢"), "y ~ s(Solar.R, by=größe) + np.log(年齢)"),
        (("s", "C", "log"), "y ~ s(s, by=C(C)) + log(log)"),
        (("k", "by", "np"), "y ~ s(k, by=by) + np.log(np)"),
        (("class", "it's", "scale"), 'y ~ s(class, by=Q("it\'s")) + np.log(scale)'),
    ],
)
def test_a_column_may_be_called_anything(frame, names, formula):
    renamed = frame.rename(columns=dict(zip("xgw", names, strict=True)))
    expected = fit("y ~ s(x, by=g) + np.log(w)", frame).fittedvalues
    close(fit(formula, renamed).predict(renamed), expected)


def test_the_callers_functions_and_constants_are_found_but_not_its_columns(frame):
    def double(values):
        return 2 * values

    places, z, scale = [0.6, 1.2], frame["z"], 3  # noqa: F841
    result = gamscad.gam("y ~ s(double(x), knots=places) + scale(z)", frame).fit(lam=0)
    assert result.knots["knot"].tolist() == places
    with pytest.raises(gamscad.FormulaError, match="no column 'z' in the new data"):
        result.predict(frame.drop(columns="z"))
    for formula in ("y ~ s(z)", "y ~ z", "y ~ np.log(z)"):
        with pytest.raises(gamscad.FormulaError, match="no column 'z'"):
            gamscad.gam(formula, frame.drop(columns="z"))
    with pytest.raises(gamscad.DataError, match=r"I\(x \* z\)"):
        gamscad.gam("y ~ I(x * z)", frame.drop(columns="z"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(truht)", "'truht'.*mean 'truth'"),
        ("y ~ s(x) + truht", "'truht'.*mean 'truth'"),
        ("y ~ . - truht", "'truht'.*mean 'truth'"),
        ("Y ~ s(x)", "'Y'.*mean 'y'"),
        ("y ~ s(x, by=G)", "'G'.*mean 'g'"),
        ("y ~ s(`x 1`)", "'x 1'"),
        ("y ~ s(x, degre=1)", "'degre'.*mean 'degree'"),
        ("y ~ s(x, sp=1)", "'sp'.*mgcv's smoothing parameter"),
        ("y ~ ss(x)", "'ss'.*mean 's'"),
        ("y ~ s()", r"s\(\) has 0 covariates"),
        ("y ~ s(x, z, w)", r"s\(x, z, w\) has 3 covariates"),
        ("y ~ s('x')", "without quotes"),
        ("y ~ s(x):g", "by=column"),
        ("y ~ np.abs(s(x))", "stand alone"),
        ("y ~ s(x) + s(x, k=5)", r"s\(x\) appears twice"),
        ("y ~ s(x, k=3, k=4)", "k= twice"),
        ("y ~ s(x, k=2.5)", "k=2.5.*whole number"),
        ("y ~ s(x, k=z)", "must be a constant"),
        ("y ~ s(x, degree=4)", "degree=4.*0, 1, 2 or 3"),
        ("y ~ s(x, lam=-1)", "lam=-1"),
        ("y ~ s(x, period=0)", "period=0"),
        ("y ~ s(x, k=3, knots=[0.5])", "both k= and knots="),
        ("y ~ s(x, knots=[5, 6])", "outside its data"),
        ("y ~ s(x, knots=['a'])", "list of numbers"),
        ("y ~ s(g)", "g must be numeric"),
        ("y ~ s(poly(x, 2))", "2 columns"),
        ("y ~ cc(x, df=1990)", "one for each row"),
        ("y ~ s(x) + offset(z, w)", "one argument"),
        ("y ~ s(x", "cannot be read"),
        ("y ~ s(x,,)", "cannot be read"),
        ("s(x)", "response ~ terms"),
        ("y + z ~ x", "one response"),
        ("y ~ 0", "nothing to fit"),
        ("y ~ I(x - x.mean())", "more than that row"),
        ("y ~ s(x.rank())", "more than that row"),
        ("y ~ C(g, contr.treatment('q'))", "contrast in C"),
        ("y ~ C(g, levels=['a', 'b'])", "level 'c'"),
    ],
)
def test_a_bad_formula_is_refused_by_name(frame, formula, message):
    with pytest.raises(gamscad.InputError, match=message):
        fit(formula, frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "lqq"}, "'lqq'.*mean 'lqa'"),
        ({"criterion": "REML"}, "criterion='REML'"),
        ({"gamma": "log n"}, r"mean 'log\(n\)'"),
        ({"gamma": 0}, "gamma=0"),
        ({"criterion": "bic", "gamma": 2}, "takes no gamma"),
        ({"lam": -1}, "lam=-1"),
        ({"lam": np.nan}, "lam=nan"),
        ({"a": 2}, "a=2"),
        ({"scale": "x3"}, "mean 'X2'"),
        ({"selct": True}, "'selct'.*mean 'select'"),
        ({"select": "no"}, "select='no'"),
        ({"random_state": -1}, "random_state=-1"),
        ({"progress": "yes"}, "progress='yes'"),
        ({"family": "poison"}, "mean 'poisson'"),
        ({"weights": "ww"}, "'ww'.*mean 'w'"),
        ({"weights": [1, 2]}, "2 values.*300 rows"),
        ({"weights": "y"}, "negative"),
        ({"freq_weights": "g"}, "must be numeric"),
    ],
)
def test_a_bad_option_is_refused_by_name(frame, options, message):
    with pytest.raises(gamscad.InputError, match=message):
        fit("y ~ s(x)", frame, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ s(x, k=10**9)",
        "y ~ id",
        "y ~ s(x, by=id)",
        "y ~ s(x, by=many)",
        "y ~ many:C(x > 0.5):C(z // 0.1)",
        "y ~ s(x, k=1500) + s(z, k=1500)",
        "y ~ " + " + ".join(["x"] * 9000),
        "y ~ " + " * ".join(f"I(x + {i})" for i in range(40)),
        "y ~ (" + " + ".join(f"I(x + {i})" for i in range(30)) + ")**30",
        "y ~ " + ":".join(f"C(x > {i / 50})" for i in range(1, 41)),
        "y ~ poly(x, 100000)",
        "y ~ poly(x, 10**8, raw=True)",
        "y ~ cr(x, df=20000)",
        "y ~ cc(x, knots=np.linspace(0.1, 0.9, 20000))",
        "y ~ bs(x, df=50000)",
        "y ~ bs(x, degree=1500)",
    ],
    ids=lambda formula: formula[:30],
)
def test_limits_are_enforced_before_the_memory_is_taken(formula):
    frame = pd.DataFrame(
        np.random.default_rng(0).uniform(size=(20_000, 3)), columns=["x", "y", "z"]
    )
    frame["id"], frame["many"] = (
        "id" + frame.index.astype(str),
        "m" + (frame.index % 400).astype(str),
    )
    tracemalloc.start()
    with pytest.raises(gamscad.InputError, match="limit"):
        fit(formula, frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


@pytest.mark.sweep
def test_what_is_within_the_limits_fits():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2048, 11)), columns=[*"abcdefghij", "y"])
    assert len(fit("y ~ (a + b + c + d + e + f)**5", frame).params) == 63
    assert len(fit("y ~ (a + b + c)**500", frame).params) == 8
    for place, name in enumerate("abcdefghij"):
        frame[name] = np.where(np.arange(2048) >> place & 1, "u", "v")
    assert len(fit("y ~ a * b * c * d * e * f * g * h", frame).params) == 256
    cell_means = frame.groupby(list("abcdefghij"))["y"].transform("mean")
    close(fit("y ~ a:b:c:d:e:f:g:h:i:j", frame).fittedvalues, cell_means, 1e-6)


def test_from_formula_is_gam(frame, result):
    model = gamscad.GAM.from_formula(result.formula, frame, missing="raise")
    assert model.fit().knots.equals(result.knots)
