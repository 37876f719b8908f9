"""Outliers, uneven noise, models of the spread, and robust losses, beside mgcv and quantreg."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import gamscad
from benchmarks import curves
from benchmarks.cases import CASES, RealData, formula_for
from benchmarks.digest import in_the_docs
from benchmarks.peers import on_splits, peer_predictions
from benchmarks.ratios import Ratio
from benchmarks.report import against, in_parallel

PERCENT = "{:.0%}"
NULL_REPLICATES = 400
X = np.linspace(0, 1, 400)
UNEVEN = (0.15 + 2.5 * X**2) / np.sqrt(np.mean((0.15 + 2.5 * X**2) ** 2))
TRUTHS = {"line": curves.line(X), "sine": curves.sine(X), "kink": 4 * np.abs(X - 0.4)}


def with_outliers(rng):
    return rng.normal(size=400) + 12 * rng.choice([-1, 1], 400) * (rng.permutation(400) < 4)


NOISES = {
    "Gaussian": lambda rng: rng.normal(size=400),
    "sd ∝ 0.15 + 2.5x²": lambda rng: rng.normal(0, UNEVEN),
    "sd ∝ 0.15 + 2.5(1 - x)²": lambda rng: rng.normal(0, UNEVEN[::-1]),
    "t, 3 df": lambda rng: rng.standard_t(3, 400) / 3**0.5,
    "1% off by 12 sd": with_outliers,
    "centred lognormal": lambda rng: (rng.lognormal(size=400) - np.exp(0.5)) / stats.lognorm.std(1),
}


@dataclass(frozen=True)
class Noisy:
    truth: str
    noise: str
    family = "gaussian"

    def draw(self, replicate):
        rng = np.random.default_rng([replicate, *(self.truth + self.noise).encode()])
        return pd.DataFrame({"x0": X, "y": TRUTHS[self.truth] + 0.5 * NOISES[self.noise](rng)})

    def splits(self):
        return ((frame, frame) for frame in map(self.draw, range(100)))

    def error(self, predictions):
        """In each replicate."""
        return np.mean((np.reshape(predictions, (-1, 400)) - TRUTHS[self.truth]) ** 2, axis=1)


def outcomes(case, options, replicate):
    result = gamscad.gam("y ~ s(x0)", case.draw(replicate), **options).fit()
    band, smooth = result.get_prediction().conf_int(), result.smooths.iloc[0]
    covered = (band[0] <= TRUTHS[case.truth]) & (TRUTHS[case.truth] <= band[1])
    rates = [covered.mean(), covered[320:].mean(), smooth["shape"] == "linear"]
    return [*case.error(result.fittedvalues), *rates, smooth["pvalue_nonlinear"] < 0.05]


def mean_outcomes(case, replicates=100, **options):
    """The errors, and then the mean of each rate."""
    errors, *rates = np.transpose(in_parallel(partial(outcomes, case, options), range(replicates)))
    return errors, *np.mean(rates, axis=1)


def noises():
    ratios = []
    for noise in NOISES:
        row, judged = {"noise": noise}, noise != "Gaussian"
        found = {truth: mean_outcomes(Noisy(truth, noise)) for truth in TRUTHS}
        for truth, (error, *_) in found.items():
            case = Noisy(truth, noise)
            ratio = Ratio.of(error, case.error(peer_predictions(case, "mgcv_default")))
            row[f"error, {truth}"], ratios = (
                ratio.against(1.15 if judged else None),
                ratios + [ratio] * judged,
            )
        covered, at_end = np.transpose([rates[1:3] for rates in found.values()])
        *_, linear, rejected = mean_outcomes(Noisy("line", noise), replicates=NULL_REPLICATES)
        yield row | {
            "bands cover": " to ".join(
                against(c, 0.92, 0.98, PERCENT) for c in np.sort(covered)[[0, -1]]
            ),
            "in the last fifth": against(at_end.min(), 0.88, layout=PERCENT),
            'a line is `"linear"`': against(linear, 0.85, layout=PERCENT),
            "linearity rejected": against(rejected, 0.025, 0.075, "{:.1%}"),
        }
    yield {
        "noise": "geometric mean, Gaussian aside",
        "error, line": Ratio.geometric_mean(ratios).against(),
    }


@in_the_docs(by=["with"], without=["noise"])
def asked_for():
    """What a user gains by the call that the summary suggests."""
    _, uneven, _, heavy, outliers, _ = NOISES
    for noise, options in (
        (uneven, {"dispersion": "s(x0)"}),
        (heavy, {"family": "student_t"}),
        (outliers, {"family": "student_t"}),
    ):
        row, covered = (
            {"noise": noise, "with": "`{}={!r}`".format(*next(iter(options.items())))},
            [],
        )
        for case in (Noisy(truth, noise) for truth in TRUTHS):
            error, rate, *_ = mean_outcomes(case, **options)
            ratio = Ratio.of(error, case.error(peer_predictions(case, "mgcv_default")))
            row[f"error, {case.truth}"] = ratio.against(1)
            covered.append(rate)
        yield row | {"bands cover": f"{min(covered):.0%} to {max(covered):.0%}"}


def skewed_coverage(replicate):
    rng, x = np.random.default_rng(replicate), np.linspace(0, 1, 20_000)
    y = curves.sine(x) + (0.2 + x) * (rng.lognormal(size=len(x)) - np.exp(0.5))
    band = gamscad.gam("y ~ s(x)", {"x": x, "y": y}).fit().get_prediction({"x": X}).conf_int()
    return np.mean((band[0] <= TRUTHS["sine"]) & (TRUTHS["sine"] <= band[1]))


def prediction_coverage(replicate):
    case = Noisy("sine", "sd ∝ 0.15 + 2.5x²")
    result = gamscad.gam("y ~ s(x0)", case.draw(replicate), dispersion="s(x0)").fit()
    bounds, new = result.get_prediction().conf_int(obs=True), case.draw(1000 + replicate)["y"]
    return [
        third.mean() for third in np.array_split(new.between(bounds[0], bounds[1]).to_numpy(), 3)
    ]


def intervals_under_noise():
    rate = np.mean(in_parallel(skewed_coverage, range(100)))
    claim = "The band for the mean, under lognormal noise that grows with x, on 20,000 rows"
    yield {"": claim, "covers": against(rate, 0.92, 0.98, "{:.1%}")}
    rates = np.mean(in_parallel(prediction_coverage, range(100)), axis=0)
    claim = "With `dispersion=`, the interval for a new observation, in each third of the range"
    yield {"": claim, "covers": ", ".join(against(rate, 0.93, 0.97, "{:.1%}") for rate in rates)}


def log_densities(split):
    train, test = split
    formula = formula_for(train)
    result = gamscad.gam(formula, train, dispersion=formula.partition("~")[2]).fit()
    bounds = result.get_prediction(test).quantiles(stats.norm.cdf([0, 1])).to_numpy()
    return stats.norm.logpdf(test["y"], bounds[:, 0], bounds[:, 1] - bounds[:, 0])


ONE_COVARIATE = [
    CASES["mcycle"],
    RealData("MASS::GAGurine", "GAG", "Age"),
    RealData("quantreg::engel", "foodexp", "income"),
    RealData("MASS::Boston", "medv", "lstat"),
    RealData("ISLR::Auto", "mpg", "horsepower"),
]


def dispersion():
    for case in ONE_COVARIATE:
        ours = np.concatenate(in_parallel(log_densities, case.splits())).mean()
        theirs = on_splits(case, "noise.R", "location_scale", 0).mean()
        yield {
            "data": case.name,
            "gaulss": f"{theirs:.3f}",
            "ours": against(ours, theirs, layout="{:.3f}"),
        }


@in_the_docs(by=[], without=["truth"])
def student_t():
    for truth in TRUTHS:
        case = Noisy(truth, "t, 3 df")
        error, covered, *_ = mean_outcomes(case, family="student_t")
        ratio = Ratio.of(error, case.error(on_splits(case, "noise.R", "student", 0)))
        yield {
            "truth": truth,
            "error over scat's": ratio.against(1.1),
            "bands cover": PERCENT.format(covered),
        }


def quantile_predictions(q, split):
    return gamscad.gam("y ~ s(x0)", split[0], family=gamscad.Quantile(q)).fit().predict(split[1])


@in_the_docs(by=[], without=["data"])
def quantiles():
    for case in ONE_COVARIATE:
        y, row = np.concatenate([test["y"] for _, test in case.splits()]), {"data": case.name}
        for q in (0.1, 0.5, 0.9):
            ours = np.concatenate(in_parallel(partial(quantile_predictions, q), case.splits()))
            errors = y - [ours, on_splits(case, "noise.R", "quantile_curve", q)]
            losses = np.mean(errors * (q - (errors < 0)), axis=1)
            row[f"q = {q}"] = against(losses[0] / losses[1], high=1.02)
        yield row
