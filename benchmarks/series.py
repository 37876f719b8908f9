"""Time series whose noise is not AR(1), confounding by the season, and distributed lags."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal

import gamscad
from benchmarks.digest import in_the_docs
from benchmarks.peers import cached_r
from benchmarks.ratios import Ratio
from benchmarks.report import against, in_parallel

ROWS, REPLICATES, PERCENT = 300, 50, "{:.0%}"
X = np.linspace(0, 1, ROWS)
TRUTHS = {"line": 2 * X, "sine": np.sin(2 * np.pi * X), "bump": 2 * np.exp(-40 * (X - 0.6) ** 2)}
LAGS, TEMPERATURES = 21, np.array([-15, -5, 10, 28])
# The filters of white noise, and its standard deviation.
NOISES = {
    "AR(2) with a cycle": ([1], [1, -1.3, 0.6], 0.23),
    "AR(2) without": ([1], [1, -0.5, -0.3], 0.33),
    "mean of five rows": (np.ones(5), [1], 0.22),
    "random walk": ([1], [1, -1], 0.05),
}


def draw(noise, truth, replicate):
    *filters, size = NOISES[noise]
    rng = np.random.default_rng([replicate, *noise.encode(), *truth.encode()])
    errors = signal.lfilter(*filters, rng.normal(0, size, ROWS + 100))[100:]
    return pd.DataFrame({"x": X, "y": TRUTHS[truth] + errors})


def with_ar(formula, frame):
    return gamscad.gam(formula, frame, correlation=gamscad.AR("x")).fit()


def warned(category, formula, frame, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        gamscad.gam(formula, frame, **options).fit()
    return [str(one.message) for one in caught if one.category is category]


def _outcomes(noise, truth, replicate):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = with_ar("y ~ s(x)", frame := draw(noise, truth, replicate))
    band, true = result.get_prediction().conf_int(), TRUTHS[truth]
    return [
        np.mean((result.fittedvalues - true) ** 2),
        np.mean((band[0] <= true) & (true <= band[1])),
        len(result.breaks()) > 0,
        len(result.ar_params),
        bool(warned(gamscad.CorrelationWarning, "y ~ s(x)", frame)),
        result.rho > 0.999 or any("random walk" in str(one.message) for one in caught),
    ]


@in_the_docs(by=["noise"], without=["truth", "median order"])
def noises():
    for noise in NOISES:
        for truth, true in TRUTHS.items():
            errors, covered, broken, order, warns, walks = np.transpose(
                in_parallel(partial(_outcomes, noise, truth), range(REPLICATES))
            )
            row = {"noise": noise, "truth": truth, "median order": f"{np.median(order):g}"}
            row["a break"] = against(broken.mean(), high=0.1, layout=PERCENT)
            row["warned without `AR`"] = PERCENT.format(warns.mean())
            row["a walk is fitted or named"] = PERCENT.format(walks.mean())
            if noise != "random walk":
                row["bands cover"] = against(covered.mean(), 0.9, layout=PERCENT)
            if noise == "mean of five rows":
                rows = pd.concat(
                    draw(noise, truth, r).assign(replicate=r) for r in range(REPLICATES)
                )
                theirs = np.mean((cached_r("series.R", rows) - true) ** 2, axis=1)
                row["error / NCV's"] = Ratio.of(errors, theirs).against(1.2)
            yield row


def _turns(formula, change, replicate):
    steps = np.random.default_rng(replicate).normal(size=ROWS) + np.where(
        X < 0.6, 0.5, 0.5 - change
    )
    return len(with_ar(formula, {"x": X, "y": np.cumsum(steps)}).breaks()) == (change > 0)


def _jump(replicate):
    rng, x = np.random.default_rng(replicate), np.arange(120)
    noise = signal.lfilter([np.sqrt(1 - 0.25**2)], [1, -0.25], rng.normal(size=170))[50:]
    place = rng.integers(30, 90)
    found = with_ar("y ~ s(x)", {"x": x, "y": 2 * (x > place) + noise}).breaks()
    return bool(((found["kind"] == "jump") & (abs(found["at"] - place) <= 5)).any())


def breaks():
    walk = "A random walk whose drift changes by {} sd gets {}, with `{}`"
    cases = {
        walk.format(1, "one break", "degree=1"): (partial(_turns, "y ~ s(x, degree=1)", 1), 0.8),
        walk.format(1, "one break", "s(x)"): (partial(_turns, "y ~ s(x)", 1), None),
        walk.format(2, "one break", "s(x)"): (partial(_turns, "y ~ s(x)", 2), 0.8),
        walk.format(0, "none", "degree=1"): (partial(_turns, "y ~ s(x, degree=1)", 0), 0.9),
        "A jump of 2 sd in 120 rows with ρ = 0.25 is found by `s(x)`": (_jump, 0.7),
    }
    for name, (function, least) in cases.items():
        yield {
            "": name,
            "of 100": against(np.mean(in_parallel(function, range(100))), least, layout=PERCENT),
        }


def season_of(day):
    return np.cos(2 * np.pi * (day - 20) / 365.25)


def daily(replicate, years=5, confounded=True):
    """Deaths with a season of their own, a quick effect of heat and a slow one of cold."""
    rng, day = np.random.default_rng(replicate), np.arange(365 * years)
    season = season_of(day)
    weather = signal.lfilter([1], [1, -0.7], rng.normal(0, 3.2, len(day)))
    temp = 10 - 13 * season + weather * (1 + 0.25 * season)
    effect = sum(lag_effect(np.roll(temp, lag), lag) for lag in range(LAGS + 1))
    others = 0.06 * confounded * season + 0.03 * np.sin(day / 400)
    deaths = rng.poisson(110 * np.exp(effect + others))
    return pd.DataFrame(
        {"date": pd.date_range("2001", periods=len(day)), "temp": temp, "deaths": deaths}
    )


def lag_effect(temp, lag):
    lags = np.arange(LAGS + 1)
    slow, quick = lags * np.exp(-lags / 3.5), np.exp(-lags / 1.5)
    cold, heat = 0.005 * np.maximum(21 - temp, 0), 0.002 * np.maximum(temp - 21, 0) ** 2
    return cold * slow[lag] / slow.sum() + heat * quick[lag] / quick.sum()


def _cumulative(replicate):
    frame = daily(replicate)
    formula = f"deaths ~ dl(temp, lags={LAGS}, time=date) + s(date, df=35)"
    result = gamscad.gam(formula, frame, family="quasipoisson").fit()
    table = result.partial_effect("temp", TEMPERATURES, reference=21)
    true = sum(lag_effect(TEMPERATURES, lag) for lag in range(LAGS + 1))
    due = 1 - np.exp(-sum(lag_effect(frame["temp"].shift(lag), lag) for lag in range(LAGS + 1)))
    share = np.average(due[LAGS:], weights=frame["deaths"][LAGS:])
    found = result.attributable("temp", 21).iloc[0]
    return [
        [
            *(table["ci_lower"].le(true) & table["ci_upper"].ge(true)),
            found["share_ci_lower"] <= share <= found["share_ci_upper"],
        ],
        [*(table["effect"] - true), found["share"] - share],
    ]


@in_the_docs(without=["root mean square error"])
def lags():
    covered, errors = np.transpose(in_parallel(_cumulative, range(200)), (1, 2, 0))
    names = [*(f"{temp} °C against 21 °C" for temp in TEMPERATURES), "the attributable share"]
    for name, covers, error in zip(names, covered, errors, strict=True):
        yield {
            "": name,
            "bias": f"{error.mean():.3f}",
            "root mean square error": f"{np.sqrt(np.mean(error**2)):.3f}",
            "intervals cover": against(covers.mean(), 0.92, 0.98, layout="{:.1%}"),
        }


def _names_df(formula, confounded, replicate):
    frame = daily(replicate, confounded=confounded)
    effect = 0.005 * np.abs(frame["temp"] - 21) + 0.06 * confounded * season_of(frame.index)
    frame["same_day"] = np.random.default_rng(replicate).poisson(110 * np.exp(effect))
    return any(
        "df=" in one
        for one in warned(gamscad.ConcurvityWarning, formula, frame, family="quasipoisson")
    )


def confounding():
    for formula in (
        f"deaths ~ dl(temp, lags={LAGS}, time=date) + s(date)",
        "same_day ~ s(temp) + s(date)",
    ):
        warns = [
            np.mean(in_parallel(partial(_names_df, formula, c), range(100))) for c in (True, False)
        ]
        yield {
            "model": f"`{formula}`",
            "warns if the season confounds": against(warns[0], 0.9, layout=PERCENT),
            "if it does not": against(warns[1], high=0.05, layout=PERCENT),
        }
