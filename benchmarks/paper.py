"""The tables and knot figures of Peng's paper, rerun with ``method="lqa"``."""

from dataclasses import replace
from functools import cache, partial
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import gamscad
from benchmarks.cases import CASES
from benchmarks.digest import DETAIL, in_the_docs
from benchmarks.report import DOCS, against, in_parallel
from gamscad.knots import criteria
from gamscad.options import FitOptions
from gamscad.reports.estimate import Estimate
from gamscad.rows.threads import one_thread
from gamscad.solvers.scad_problem import identifiable

COUNTS = (30, 60, 90, 120, 150)
GAMMAS = (1.0, 1.2, 1.5, 2.0, 2.5, 3.0, 3.5, 7.0, "log(n)/2", "log(n)", "log(k)/2", "log(k)")
# Case, candidates, replicates, the published median and IQR of MSE x 1000, and our target.
EXAMPLES = {
    1: ("sine_bump", 60, 400, "5.4 (3.1)", 5.9),
    2: ("line_bump", 60, 400, "9.3 (5.3)", 10.2),
    3: ("heavisine", 432, 31, "51 (8)", 70),
    4: ("doppler", 432, 31, "196 (20.3)", 200),
}
# The published medians: a row for each gamma, a column for each count. Misplaced points are mended.
PUBLISHED = {
    (1, "mgcv"): """6.7 9.0 11.0 14.4 23.4, 6.2 6.7 6.3 6.1 6.6, 5.8 5.5 5.3 5.4 5.9,
        5.5 5.3 5.2 5.2 5.8, 5.5 5.4 5.1 5.2 5.8, 5.6 5.6 5.2 5.2 52.4, 5.7 5.8 5.2 5.2 53.8,
        6.7 7.2 32.6 43.3 53.8, 5.6 5.5 5.2 5.2 6.2, 6.2 6.8 32.5 43.3 53.8,
        5.7 5.3 5.2 5.2 5.8, 5.7 6.0 5.2 43.3 53.8""",
    (1, "prec"): """6.8 10.4 15.7 24.0 34.0, 6.2 7.6 8.2 9.7 27.0, 6.0 5.9 5.8 5.8 6.6,
        5.7 5.4 5.3 5.4 5.9, 5.5 5.3 5.2 5.2 5.8, 5.5 5.5 5.2 5.2 5.8, 5.5 5.5 5.2 5.2 5.8,
        5.8 6.1 5.2 5.2 5.8, 5.6 5.4 5.2 5.2 5.8, 5.7 5.8 5.2 5.2 5.8,
        5.8 5.3 5.2 5.2 5.8, 5.5 5.6 5.2 5.2 5.8""",
    (2, "mgcv"): """10.8 12.4 14.6 16.3 26.4, 9.9 10.4 10.3 10.8 10.9, 9.3 9.3 9.1 9.3 9.4,
        9.0 9.1 9.0 9.2 9.4, 8.9 9.3 9.4 9.5 9.8, 9.1 9.7 9.6 10.1 9.9, 9.2 10.0 10.2 10.7 10.1,
        12.9 14.5 15.2 13.7 10.8, 9.0 9.5 9.5 9.9 9.8, 10.8 12.8 12.6 13.4 10.5,
        9.2 9.1 9.2 9.4 9.8, 9.2 10.7 11.2 12.4 10.3""",
    (2, "prec"): """10.9 12.6 16.5 21.7 35.2, 10.2 11.3 12.0 13.0 16.8, 9.5 9.9 9.8 10.0 10.5,
        9.2 9.1 9.0 9.3 9.4, 8.9 9.2 9.1 9.2 9.5, 8.9 9.3 9.3 9.4 9.8, 9.0 9.5 9.5 9.7 9.8,
        10.1 11.0 11.1 11.7 10.3, 8.9 9.3 9.2 9.3 9.6, 9.5 10.4 10.4 11.0 10.1,
        9.3 9.2 9.0 9.2 9.5, 9.0 9.7 10.1 10.7 10.1""",
}
OTHER_K_REPLICATES, CRITERION_REPLICATES = 200, 100


def published(example, criterion):
    return dict(
        zip(GAMMAS, (row.split() for row in PUBLISHED[example, criterion].split(",")), strict=True)
    )


def model_and_truth(example, k, replicate):
    frame, truth = CASES[EXAMPLES[example][0]].draw(replicate)
    return gamscad.gam(f"y ~ s(x0, k={k})", frame), truth


def error(fitted, truth):
    return 1000 * np.mean((fitted - truth) ** 2)


def default_fit(example, k, replicate):
    model, truth = model_and_truth(example, k, replicate)
    result = model.fit(method="lqa")
    return error(result.fittedvalues, truth), result.knots["knot"].to_numpy()


@cache
def default_fits(example, k):
    """The errors and the knots of every replicate."""
    _, usual, replicates, *_ = EXAMPLES[example]
    fits = in_parallel(
        partial(default_fit, example, k), range(replicates if k == usual else OTHER_K_REPLICATES)
    )
    return [e for e, _ in fits], [knots for _, knots in fits]


def median_and_iqr(errors, low=None, high=None):
    first, median, third = np.percentile(errors, [25, 50, 75])
    return f"{against(median, low, high, '{:.1f}')} ({third - first:.1f})"


def paper_examples():
    for example, (name, k, replicates, theirs, target) in EXAMPLES.items():
        ours = median_and_iqr(default_fits(example, k)[0], high=target)
        yield {
            "example": f"{example}, {name}",
            "k": k,
            "replicates": replicates,
            "published": theirs,
            "ours": ours,
            "target": str(target),
        }


def paper_counts():
    for example in (1, 2):
        usual = np.median(default_fits(example, 60)[0])
        ours = [
            median_and_iqr(default_fits(example, k)[0], 0.8 * usual, 1.2 * usual) for k in COUNTS
        ]
        for source, cells in (("ours", ours), ("published", published(example, "mgcv")[2.5])):
            yield {"example": f"{example}, {source}"} | {
                f"k = {k}": c for k, c in zip(COUNTS, cells, strict=True)
            }


def paper_knots():
    figure, axes = plt.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
    for example, (places, counts) in zip((1, 2), axes.T, strict=True):
        knots = default_fits(example, 60)[1]
        where, times = np.unique(np.concatenate(knots), return_counts=True)
        places.bar(where, times, width=0.012)
        places.set(
            title=f"Example {example}",
            xlabel="candidate knot",
            ylabel="times selected",
            xlim=(0, 1),
        )
        sizes = [len(selected) for selected in knots]
        counts.bar(*np.unique(sizes, return_counts=True))
        counts.set(xlabel="number of knots selected", ylabel="replicates")
        yield {
            "example": example,
            "median knots": f"{np.median(sizes):g}",
            "fewest": min(sizes),
            "most": max(sizes),
        }
    figure.savefig(DOCS / "images" / "paper-knots.png", dpi=90)


def errors_by_criterion(example, k, replicate):
    """One grid of λ serves all 24 criteria, so this calls the solver and not ``fit``."""
    model, truth = model_and_truth(example, k, replicate)
    full = model.fit(method="lqa", lam=0)
    n, noise, fit = full.nobs, full.scale, full._state.uncertainty.found.selection.fit
    scad = identifiable(fit.state.problem, fit.specs)
    levels = np.sqrt(noise / n) * 2 ** np.arange(-1, 13, 0.5)
    with one_thread:
        trials = [scad.solve(np.array([lam]), 3.7) for lam in levels]

    @cache
    def error_of(position):
        coefficients = fit.state.origin + scad.coefficients(trials[position].solution)
        state = replace(full._state, coefficients=coefficients)
        return error(type(full)(Estimate(state, model._assembly.partitions)).fittedvalues, truth)

    rules = {"mgcv": criteria.modified_gcv, "prec": partial(criteria.prediction_risk, noise=noise)}
    errors = {}
    for (name, rule), gamma in product(rules.items(), GAMMAS):
        factor = FitOptions("lqa", name, gamma).inflation(n, k)
        errors[name, gamma] = error_of(np.argmin([rule(t.rss, t.edf, n, factor) for t in trials]))
    return errors


@in_the_docs(without=["example", "k = 90", "k = 120"])
def paper_criteria():
    for example in (1, 2):
        runs = [
            in_parallel(partial(errors_by_criterion, example, k), range(CRITERION_REPLICATES))
            for k in COUNTS
        ]
        for criterion in ("mgcv", "prec"):
            for gamma, theirs in published(example, criterion).items():
                ours = [np.median([errors[criterion, gamma] for errors in run]) for run in runs]
                cells = {
                    f"k = {k}": f"{a:.1f} / {b}"
                    for k, a, b in zip(COUNTS, ours, theirs, strict=True)
                }
                row = {"example": example, "criterion": criterion.upper(), "γ": gamma} | cells
                is_shown = example == 1 and str(gamma) in ("1.0", "2.5", "7.0")
                yield row | {DETAIL: "" if is_shown else "yes"}
