"""Do the intervals cover, and do the tests hold their level?"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import gamscad
from benchmarks import curves
from benchmarks.cases import CASES, Simulation, correlated, formula_for
from benchmarks.digest import in_the_docs
from benchmarks.peers import cached_r
from benchmarks.report import against, in_parallel

BAND_REPLICATES, TEST_REPLICATES, POWER_REPLICATES = 200, 1000, 300
FEWER_REPLICATES = {"heavisine": 100, "doppler": 20}
PERCENT = "{:.1%}"
BAND_CASES = [
    (CASES[name], "gaussian")
    for name in ("sine_bump", "line_bump", "gu_wahba", "sine", "line", "heavisine", "doppler")
] + [
    (Simulation("binomial", [curves.sine, curves.plateau], 0, 1000, 0), "binomial"),
    (Simulation("poisson", [curves.sine, curves.arch], 0, 400, 0), "poisson"),
]


def draw(case, family, replicate):
    """A sample, its true mean, and a second response at the same rows."""
    frame, eta = case.draw(replicate)
    rng = np.random.default_rng([replicate, 1])
    if family == "gaussian":
        return frame, eta, rng.normal(eta, case.sigma)
    mean = special.expit(eta) if family == "binomial" else np.exp(eta)
    y, again = rng.binomial(1, [mean, mean]) if family == "binomial" else rng.poisson([mean, mean])
    return frame.assign(y=y), mean, again


def mgcv(question, case, family, replicates):
    rows = pd.concat(draw(case, family, r)[0].assign(replicate=r) for r in range(replicates))
    return cached_r("calibration.R", rows, question, family)


def inside(values, low, high):
    return (np.asarray(low) <= values) & (values <= np.asarray(high))


def band_outcomes(case, family, replicate):
    frame, mean, again = draw(case, family, replicate)
    result = gamscad.gam(formula_for(frame), frame, family=family).fit()
    rows = result.get_prediction().summary_frame()
    outcomes = []
    for i, part in enumerate(case.parts):
        x = frame[f"x{i}"].to_numpy()
        truth = part(x) - part(x).mean()
        each, whole = (result.partial_effect(f"x{i}", x, simultaneous=s) for s in (False, True))
        outcomes.append(
            [
                inside(truth, each["ci_lower"], each["ci_upper"]).mean(),
                inside(truth, whole["ci_lower"], whole["ci_upper"]).all(),
                (each["ci_upper"] - each["ci_lower"]).mean(),
            ]
        )
    link = result.family.link
    return [
        inside(mean, rows["mean_ci_lower"], rows["mean_ci_upper"]).mean(),
        inside(again, rows["obs_ci_lower"], rows["obs_ci_upper"]).mean(),
        np.mean(link(rows["mean_ci_upper"]) - link(rows["mean_ci_lower"])),
        *np.mean(outcomes, axis=0),
    ]


def bands():
    for case, family in BAND_CASES:
        replicates = FEWER_REPLICATES.get(case.name, BAND_REPLICATES)
        outcomes = in_parallel(partial(band_outcomes, case, family), range(replicates))
        mean, new, mean_width, term, whole, term_width = np.mean(outcomes, axis=0)
        theirs = 2 * stats.norm.ppf(0.975) * mgcv("widths", case, family, replicates).mean(axis=0)
        gaussian = family == "gaussian"
        least = 0.92 if gaussian else 0.91
        yield {
            "case": case.name,
            "mean": against(mean, least, 0.98, PERCENT),
            "its width / mgcv's": against(mean_width / theirs[0], high=1.25),
            "terms": against(term, least, 0.98, PERCENT),
            "their width / mgcv's": against(term_width / theirs[1], high=1.25),
            "simultaneous": against(whole, 0.92, layout=PERCENT),
            "new observation": against(new, 0.93, 0.97 if gaussian else None, PERCENT),
        }


def derivative_outcomes(case, replicate):
    frame, _ = case.draw(replicate)
    result, (curve,), x = (
        gamscad.gam("y ~ s(x0)", frame).fit(),
        case.parts,
        np.linspace(0.02, 0.98, 193),
    )
    before, here, after = (curve(x + step) for step in (-1e-4, 0, 1e-4))
    outcomes = []
    for deriv, truth in enumerate([(after - before) / 2e-4, (after - 2 * here + before) / 1e-8], 1):
        band = result.partial_effect("x0", x.clip(frame["x0"].min(), frame["x0"].max()), deriv)
        outcomes.append(inside(truth, band["ci_lower"], band["ci_upper"]).mean())
    return outcomes


@in_the_docs(by=[], without=["case"])
def derivatives():
    growth = Simulation("growth", [curves.growth], 0.3, 300, 0)
    for case in [
        growth,
        *(
            CASES[name]
            for name in ("line", "sine", "waves", "sine_bump", "line_bump", "broken_line")
        ),
    ]:
        rates = np.mean(
            in_parallel(partial(derivative_outcomes, case), range(BAND_REPLICATES)), axis=0
        )
        yield {
            "case": case.name,
            "slope": against(rates[0], 0.90, layout=PERCENT),
            "curvature": PERCENT.format(rates[1]),
        }


def parametric_outcomes(replicate):
    rng = np.random.default_rng(replicate)
    x = rng.uniform(size=300)
    z, treated = curves.sine(x) + rng.normal(size=300), rng.uniform(size=300) < 0.2 + 0.6 * x
    y = curves.sine_bump(x) + 0.5 * z + treated + rng.normal(0, 0.5, 300)
    data = {"x": x, "z": z, "treated": treated, "y": y}
    bounds = gamscad.gam("y ~ s(x) + z + treated", data).fit().conf_int().loc[["z", "treated"]]
    return inside(np.array([0.5, 1.0]), bounds[0], bounds[1])


def parametric():
    rates = np.mean(in_parallel(parametric_outcomes, range(TEST_REPLICATES)), axis=0)
    for name, rate in zip(("numeric", "yes/no"), rates, strict=True):
        yield {
            "term, correlated with the smooth": name,
            "coverage": against(rate, 0.93, 0.97, PERCENT),
        }


def contrast_outcomes(case, family, replicate):
    frame, mean, _ = draw(case, family, replicate)
    result, others = (
        gamscad.gam(formula_for(frame), frame, family=family).fit(),
        np.roll(frame.index, 77),
    )
    table, eta = result.contrast(frame, frame.loc[others]), result.family.link(mean)
    return inside(eta - eta[others], table["ci_lower"], table["ci_upper"]).mean()


@in_the_docs(by=[], without=["case"])
def contrasts():
    for case, family in (
        pair for pair in BAND_CASES if pair[0].name in ("sine_bump", "gu_wahba", "binomial")
    ):
        rate = np.mean(
            in_parallel(partial(contrast_outcomes, case, family), range(BAND_REPLICATES))
        )
        yield {"case": case.name, "coverage": against(rate, 0.92, 0.98, PERCENT)}


def scaled(curve, factor, x):
    return factor * curve(x)


def our_p_values(case, replicate):
    frame, _ = case.draw(replicate)
    smooths = gamscad.gam(formula_for(frame), frame).fit().smooths
    return smooths.loc["s(x0)", ["pvalue", "pvalue_nonlinear"]].to_numpy(dtype=float)


def tests():
    # The true effect of x0, and whether each of the two null hypotheses holds.
    truths = {
        "none": (curves.flat, (True, True)),
        "strong line": (curves.line, (False, True)),
        "weak line": (partial(scaled, curves.line, 0.3), (False, True)),
        "weak sine": (partial(scaled, curves.sine, 0.35), (False, False)),
        "weak peaks": (partial(scaled, curves.two_peaks, 0.1), (False, False)),
    }
    settings = {
        "alone": lambda name, part: Simulation(name, [part], 1.0, 200, 0),
        "beside a correlated x1": lambda name, part: Simulation(
            f"{name} beside", [part, curves.two_peaks], 1.0, 200, 0, correlated
        ),
    }
    for setting, simulation in settings.items():
        for name, (part, nulls) in truths.items():
            case = simulation(name, part)
            replicates = POWER_REPLICATES if name.startswith("weak") else TEST_REPLICATES
            ours = np.array(in_parallel(partial(our_p_values, case), range(replicates))) < 0.05
            theirs = mgcv("tests", case, "gaussian", POWER_REPLICATES) < 0.05
            row = {"true effect of x0": f"{name}, {setting}"}
            for i, (test, null) in enumerate(zip(("no effect", "linear"), nulls, strict=True)):
                limits = (0.025, 0.075) if null else (None, None)
                row[f"rejects {test}"] = against(ours[:, i].mean(), *limits, PERCENT) + " †" * null
                row[f"mgcv, {test}"] = PERCENT.format(theirs[:, i].mean())
            yield row
