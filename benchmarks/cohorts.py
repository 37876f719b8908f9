"""Surveys, imputed tables, competing risks, frailties and effects that change with time."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, special

import gamscad
from benchmarks.digest import in_the_docs
from benchmarks.report import against, in_parallel

PERCENT, GRID = "{:.1%}", np.linspace(0.05, 0.95, 19)


def wave(x):
    return np.sin(5 * x)


def covered(table, truth, prefix=""):
    return np.mean((table[f"{prefix}ci_lower"] <= truth) & (truth <= table[f"{prefix}ci_upper"]))


def curve_is_covered(result, truth=wave):
    return covered(
        result.partial_effect("x", GRID + 0.01, reference=0.5), truth(GRID + 0.01) - truth(0.5)
    )


def survey(family, strata, subset, seed):
    """Two clusters of about 60 rows in each stratum. Each cluster has its own level and slope, and
    the chance of being sampled depends on the outcome and on x together.
    """
    rng, size = np.random.default_rng([seed, strata]), 160
    unit = np.arange(2 * strata).repeat(size)
    x = rng.beta(*rng.uniform(0.8, 1.3, (2, 2 * strata))[:, unit])
    levels, slopes = rng.normal(0, [[0.3], [0.4]], (2, 2 * strata))[:, unit]
    noise = levels + slopes * (x - 0.5) + np.linspace(-0.5, 0.5, strata)[unit // 2]
    if family == "gaussian":
        y = wave(x) + noise + rng.normal(size=len(x))
        high = y > wave(x)
    else:  # the noise adds to the probability, so that the population keeps its curve
        y = high = rng.uniform(size=len(x)) < special.expit(wave(x)) + 0.06 * noise.clip(-2, 2)
    chance = np.where(high, 0.25 + 0.5 * x, 0.25)
    rows = pd.DataFrame({"x": x, "y": y, "stratum": unit // 2, "psu": unit % 2, "w": 1 / chance})
    rows["old"] = rng.uniform(size=len(x)) < rng.uniform(0.1, 0.9, 2 * strata)[unit]
    design = {"survey_strata": "stratum", "clusters": "psu", "sampling_weights": "w"}
    sample = rows[rng.uniform(size=len(x)) < chance]
    return curve_is_covered(
        gamscad.gam("y ~ s(x)", sample, family=family, subset=subset, **design).fit()
    )


def imputed(truth, seed, count=10):
    """30% of x is missing, more often where y is high. Donors are near in y and in z."""
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(size=(2, 600))
    z, y = x + 0.25 * rng.normal(size=600), truth(x) + 0.7 * rng.normal(size=600)
    is_missing = rng.uniform(size=600) < special.expit(0.6 * (y - y.mean()) - 0.9)
    features, fits = np.column_stack([y / y.std(), z / z.std()]), []
    for _ in range(count):
        donors = rng.choice(np.flatnonzero(~is_missing), np.sum(~is_missing))
        distances = np.linalg.norm(features[is_missing, None] - features[donors], axis=2)
        nearest = np.argsort(distances, axis=1)[
            np.arange(len(distances)), rng.integers(5, size=len(distances))
        ]
        filled = x.copy()
        filled[is_missing] = x[donors[nearest]]
        fits.append(gamscad.gam("y ~ s(x)", {"x": filled, "y": y}).fit())
    return gamscad.pool(fits)


def pooled_curve(seed):
    return curve_is_covered(imputed(wave, seed))


def normal_imputations(slope, seed, count=10):
    """From the right model, which is fitted to a bootstrap sample each time."""
    rng, fits = np.random.default_rng(seed), []
    x = rng.normal(size=400)
    y = slope * x + rng.normal(size=400)
    is_missing = rng.uniform(size=400) < special.expit(0.6 * y - 0.9)
    for _ in range(count):
        rows = rng.choice(np.flatnonzero(~is_missing), np.sum(~is_missing))
        means = np.polyval(np.polyfit(y[rows], x[rows], 1), y)
        filled = np.where(is_missing, rng.normal(means, np.std((x - means)[rows])), x)
        fits.append(gamscad.gam("y ~ s(x)", {"x": filled, "y": y}).fit())
    return gamscad.pool(fits)


def pooled_test(name, slope, seed):
    fits = normal_imputations(slope / 3, seed), imputed(lambda x: slope * x, seed)
    return [one.smooths[name].item() < 0.05 for one in fits]


def incidence(seed):
    rng, new = np.random.default_rng(seed), np.array([0.2, 0.5, 0.8])
    x = rng.uniform(size=800)

    def rates(x):
        return np.array([0.5 * np.exp(wave(x) / 2), 0.4 * np.exp(x)])

    ends = np.vstack([rng.uniform(0, 4, 800), rng.exponential(1 / rates(x))])
    rows = {"x": x, "time": ends.min(axis=0), "cause": ends.argmin(axis=0)}
    result = gamscad.gam("Surv(time, cause) ~ s(x)", rows, family=gamscad.CompetingRisks()).fit()
    total = rates(new).sum(axis=0)[:, None]
    truth = -np.expm1(-total * [0.3, 1, 2])[:, :, None] * (rates(new).T / total)[:, None]
    return covered(result.cumulative_incidence({"x": new}, [0.3, 1, 2]), truth.ravel())


def trial(rows, seed, before=-0.7, after=0.0, until=0.5):
    """Two thirds have the event. Treatment depends on x, and its effect changes at one time."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=rows)
    treated = 1 * (rng.uniform(size=rows) < 0.3 + 0.4 * x)
    early, late = (np.exp(wave(x) / 2 + b * treated) for b in (before, after))
    drawn, end = rng.exponential(size=rows), rng.uniform(0.5, 2.2, rows)
    life = np.where(drawn < early * until, drawn / early, until + (drawn - early * until) / late)
    table = {"x": x, "treated": treated, "time": np.minimum(life, end), "dead": life < end}
    return pd.DataFrame(table)


def restricted_mean(term, after, seed):
    """The truth is that of the whole population."""
    times, risks = np.linspace(0, 1.5, 601), np.exp(wave(np.linspace(0, 1, 501)) / 2)
    treated = np.exp(-0.7) * times.clip(max=0.5) + np.exp(after) * (times - 0.5).clip(0)
    areas = [
        integrate.trapezoid(np.exp(-np.outer(risks, h)).mean(axis=0), times)
        for h in (times, treated)
    ]
    result = gamscad.gam(f"Surv(time, dead) ~ s(x) + {term}", trial(600, seed, after=after)).fit()
    table = result.standardize("treated", time=1.5, rmst=True)[1:]
    return covered(table, areas[1] - areas[0], "difference_")


@in_the_docs(without=["data sets"])
def coverage():
    cases = {
        "A curve, in 15 strata of 2 clusters": (partial(survey, "gaussian", 15, None), 200),
        "The same, in a subpopulation": (partial(survey, "gaussian", 15, "old"), 200),
        "The same, with a yes/no outcome": (partial(survey, "binomial", 15, None), 200),
        "A curve, in 50 strata of 2 clusters": (partial(survey, "gaussian", 50, None), 100),
        "A pooled curve, with 30% of x missing": (pooled_curve, 150),
        "A cumulative incidence": (incidence, 200),
        "A difference in restricted mean survival": (
            partial(restricted_mean, "treated", -0.7),
            400,
        ),
        "The same, with `tv()` and an effect that ends": (
            partial(restricted_mean, "tv(treated)", 0),
            300,
        ),
    }
    for name, (function, count) in cases.items():
        share = np.mean(in_parallel(function, range(count)))
        yield {
            "95% interval for": name,
            "data sets": count,
            "covers": against(share, 0.92, 0.98, PERCENT),
        }


def pooled_tests():
    for name, column, slope in (("no effect", "pvalue", 0), ("linearity", "pvalue_nonlinear", 1.5)):
        shares = np.mean(in_parallel(partial(pooled_test, column, slope), range(200)), axis=0)
        kinds = "imputed from the right model", "from the nearest donors"
        yield {"a true hypothesis of": name} | dict(
            zip(kinds, map(PERCENT.format, shares), strict=True)
        )


def _breaks(before, after, seed):
    rows = trial(1550, seed, before, after)
    found = (
        gamscad.gam("Surv(time, dead) ~ s(x) + tv(treated, degree=0)", rows).fit().breaks("treated")
    )
    return [
        rows["dead"].sum(),
        len(found) > 0,
        len(found) == 1 and abs(found["at"].item() - 0.5) < 0.15,
    ]


def ends():
    for before, after in ((-1.0, 0), (-0.7, 0), (-0.7, -0.7), (0, 0)):
        events, any_break, found = np.mean(
            in_parallel(partial(_breaks, before, after), range(200)), axis=0
        )
        row = {
            "hazard ratio": f"{np.exp(before):.2f}, then {np.exp(after):.2f}",
            "events": f"{events:,.0f}",
        }
        if before == after:
            yield row | {"any break": against(any_break, high=0.05, layout=PERCENT)}
        else:
            yield row | {
                "any break": PERCENT.format(any_break),
                "one, within 0.15": against(found, 0.9, layout=PERCENT),
            }


def _seconds_and_memory(term, after):
    rows = trial(100_000, 0, after=after)
    rng = np.random.default_rng(1)
    rows["ward"], rows["marker"] = rng.integers(1000, size=len(rows)), rng.normal(size=len(rows))
    rows["time"] *= rng.lognormal(0, 0.5 * ("|" in term), 1000)[rows["ward"]]
    seconds = []
    for terms in ("s(x) + treated + marker", f"s(x) + {term}") * 3:
        start = time.perf_counter()
        gamscad.gam(f"Surv(time, dead) ~ {terms}", rows).fit()
        seconds.append(time.perf_counter() - start)
    return min(seconds[1::2]) / min(seconds[::2]), resource.getrusage(
        resource.RUSAGE_SELF
    ).ru_maxrss / 2**20


def speed():
    cases = {
        "1,000 frailties": ("treated + marker + (1 | ward)", -0.7),
        "`tv()` of a treatment with a constant effect": ("tv(treated) + marker", -0.7),
        "`tv()` of a number with no effect": ("treated + tv(marker)", -0.7),
        "`tv(degree=0)` of a treatment whose effect ends": ("tv(treated, degree=0) + marker", 0),
        "A plain `tv()` of that treatment": ("tv(treated) + marker", 0),
    }
    for name, case in cases.items():
        with ProcessPoolExecutor(1) as process:
            ratio, memory = process.submit(_seconds_and_memory, *case).result()
        yield {
            "100,000 rows, with": name,
            "time / the plain fit's": against(ratio, high=5, layout="{:.1f}"),
            "GB": against(memory, high=2, layout="{:.1f}"),
        }
