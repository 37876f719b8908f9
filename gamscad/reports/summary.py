"""The tables and notes of ``summary()``."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np
import pandas as pd

from gamscad.families.base import in_title_case
from gamscad.families.joint import LinearPredictor
from gamscad.reports import random, tables
from gamscad.reports.breaks import probable_breaks
from gamscad.reports.cells import limit_cells, number_cell, p_cell
from gamscad.reports.estimate import Estimate
from gamscad.reports.markup import TextSummary, TextTable
from gamscad.reports.several import JointEstimate
from gamscad.reports.state import FitState
from gamscad.terms.omissions import in_words

MOST_KNOT_ROWS = 10
KNOTS_WIDTH = {False: 48, True: 16}  # in characters, by whether there are columns for breaks
KINDS_OF_BREAK = ("jump", "kink", "bend", "bend")  # by degree

CLEARLY_CURVED = 1e-3  # a p-value of the test of linearity


def summarise(estimate: Estimate, alpha: float) -> TextSummary:
    state, notes = estimate.state, notes_of(estimate)
    parts = [_header(state), *([] if estimate.parts else term_tables(estimate, alpha))]
    formula = f"Formula: {one_line(state.spec.formula.text)}"
    for one, part in _described(estimate):
        title = part.state.predictor_name
        if one.option != "formula":
            terms = one_line(part.state.spec.formula.text.partition("~")[2])
            formula, title = f"{formula}, {one.option}={terms!r}", f"{one.option}: {title}"
        parts += term_tables(part, alpha, title)
    return TextSummary(parts, [formula, *(f"[{n}] {note}" for n, note in enumerate(notes, 1))])


def _described(estimate: Estimate) -> list[tuple[LinearPredictor, Estimate]]:
    """Each of several linear predictors, but for the constants, which the header has."""
    if not isinstance(estimate, JointEstimate):
        return []
    return [(one, estimate.parts[one.name]) for one in estimate.family.predictors if one.option]


def one_line(text: str) -> str:
    return " ".join(text.split())


def term_tables(estimate: Estimate, alpha: float, title: str = "") -> list[TextTable]:
    state, parts = estimate.state, []
    if state.spec.parametric:
        parts.append(_coefficients(state, tables.parameters(estimate, alpha), "", alpha))
    if len(state.family.cutpoints):
        parts.append(_coefficients(state, tables.cutpoints(estimate, alpha), "Cut points", alpha))
    if state.fits:
        parts.append(_smooths(tables.smooths(state)))
    if state.spec.random:
        parts.append(_variances(state))
    if any(len(fit.knots) for fit in state.fits):
        parts.append(_knots(state, alpha))
    for first in parts[:1]:
        first.title = one_line(title)
    return parts


def _header(state: FitState) -> TextTable:
    family, settings, statistics = state.family, state.settings, state.statistics
    left = {
        "Dep. Variable:": state.spec.formula.response.label,
        "Family:": in_title_case("Quasi-" * family.quasi + family.name),
        "Link:": family.link.name,
        "No. Observations:": f"{statistics.nobs:.10g}",
        "Missing rows dropped:": str(state.missing_rows),
        "Converged:": str(state.converged),
        "Method:": settings.method,
        "Criterion:": settings.criterion_name,
        "Gamma:": f"{settings.gamma:.3g}",
        "Covariance Type:": state.cov_type,
    }
    right = {
        "Deviance explained:": f"{statistics.rsquared:.1%}".replace("nan%", "nan"),
        **(
            {f"{family.rsquared_label}:": f"{statistics.rsquared:.3f}"}
            if family.rsquared_label
            else {}
        ),
        "Effective Df:": f"{statistics.edf:.2f}",
        "Df Residuals:": f"{statistics.df_resid:.2f}",
        "Scale:": f"{statistics.scale:.5g}",
        "Deviance:": f"{statistics.deviance:.6g}",
        "Log-Likelihood:": f"{statistics.llf:.6g}",
        "AIC:": f"{state.aic:.6g}",
        "BIC:": f"{state.bic:.6g}",
    }
    for label, value in family.summary_lines().items():
        side = right if label in right else left
        side[label] = value or ""
        if value is None:
            del side[label]
    if state.survival:
        right = {"No. Events:": f"{state.survival.follow_up.events:.10g}", **right}
        right["Concordance:"] = f"{state.survival.concordance:.3f}"
    if state.errors.rho is not None:
        left[f"AR({state.errors.order}) rho:"] = f"{state.errors.rho:.3f}"
    rows = [[*a, *b] for a, b in zip_longest(left.items(), right.items(), fillvalue=("", ""))]
    return TextTable(rows, "lrlr", title="GAM Regression Results")


def _coefficients(state: FitState, table: pd.DataFrame, title: str, alpha: float) -> TextTable:
    letter = "t" if np.isfinite(state.df) else "z"
    ratios = [str(state.family.ratio_name)] * (state.family.plotted_scale == "ratio")
    rows = [
        [
            name,
            number_cell(coef),
            number_cell(se),
            f"{t:.3f}" if abs(t) < 1e5 else f"{t:.3g}",
            p_cell(p),
            *map(
                number_cell,
                np.exp(np.clip([coef, low, high], -300, 300)) if ratios else [low, high],
            ),
        ]
        for name, coef, se, t, p, low, high in table.itertuples()
    ]
    header = [title, "coef", "std err", letter, f"P>|{letter}|", *ratios, *limit_cells(alpha)]
    return TextTable(rows, "l" + "r" * (len(header) - 1), header)


def _smooths(smooths: pd.DataFrame) -> TextTable:
    rows = [
        [
            term,
            shape,
            str(degree),
            f"{knots}/{candidates}" if candidates else "",
            f"{edf:.2f}",
            f"{lam:.2g}",
            p_cell(p),
            p_cell(p_curved),
        ]
        for term, degree, candidates, knots, edf, lam, shape, p, p_curved in smooths.itertuples()
    ]
    header = ["Smooth", "shape", "degree", "knots", "edf", "lambda", "p effect", "p nonlin"]
    return TextTable(rows, "lrrrrrrr", header)


def _variances(state: FitState) -> TextTable:
    counts = {term.name: str(len(term.levels)) for term in state.spec.random}
    rows = [
        [group, counts.pop(group, ""), term, *map(number_cell, values)]
        for group, term, *values in random.variance_components(state).itertuples(index=False)
    ]
    for group, first, second, value in random.correlations(state).itertuples(index=False):
        rows.insert(-1, [group, "", f"corr({first}, {second})", p_cell(value), "", ""])
    if not state.family.has_free_scale:
        rows.pop()
    return TextTable(rows, "lrrrrr", ["Random effects", "levels", "term", "sd", *limit_cells(0.05)])


def _knots(state: FitState, alpha: float) -> TextTable:
    """A row for each probable break with an interval, and then one for a smooth's other knots."""
    rows = []
    probable = [probable_breaks(state, smooth) for smooth in range(len(state.fits))]
    more_columns = ["kind", *limit_cells(alpha), "change", "prob"] * any(probable)
    for smooth, (term, fit, coefficients) in enumerate(state.smooths()):
        (places, values), clock = fit.knot_values(coefficients), term.clocks[0]
        span, cells, turns = fit.space.margins[0].span, [], fit.space.turns(places)
        for number, found in probable[smooth].items():
            place, *interval = clock.format(
                turns[number] + np.array([found.place, *found.interval(alpha)]), span
            )
            change = f"{values[number]:.4g}" if found.degree < 2 else ""
            cells.append(
                [place, KINDS_OF_BREAK[found.degree], *interval, change, f"{found.probability:.2f}"]
            )
        if others := clock.format(np.sort(np.delete(places + turns, list(probable[smooth]))), span):
            count = max(KNOTS_WIDTH[any(probable)] // (max(map(len, others)) + 2), 1)
            more = f" and {len(others) - count + 1} more" if len(others) > count else ""
            shown = ", ".join(others[: max(count - bool(more), 1)])
            shown = f"{len(others)} knots" if more and count == 1 else shown + more
            cells.append([shown, *[""] * len(more_columns)])
        rows += [[term.label if row == 0 else "", *cell] for row, cell in enumerate(cells)]
    header = ["Knots", "at", *more_columns]
    if len(rows) > MOST_KNOT_ROWS:
        rows[MOST_KNOT_ROWS - 1 :] = [["", "more in .knots", *[""] * (len(header) - 2)]]
    return TextTable(rows, "l" + "r" * (len(header) - 1), header)


def notes_of(estimate: Estimate) -> list[str]:
    state, states = estimate.state, [estimate.state, *estimate.state.others]
    notes = state.family.summary_notes(state.spec.response_labels)
    if any(one.fits for one in states):
        notes.append(
            "The knots column counts those selected out of the candidates. p effect tests a "
            "smooth against no effect, and p nonlin against a straight line. Standard errors and "
            "p-values allow for the selection of knots, but the edf, AIC and BIC are conditional "
            "on the selected knots."
        )
    if any(probable_breaks(one, smooth) for one in states for smooth in range(len(one.fits))):
        notes.append(
            "For a break, the interval is for its place, change is the change in level or slope "
            "there, and prob is the probability that there is a break."
        )
    if strata := ", ".join(one.label for one in state.spec.formula.strata):
        notes.append(f"Each level of {strata} has its own baseline hazard.")
    if series := state.errors.series:
        within = f", within each {series.by}" if series.by else ""
        notes.append(f"The errors are AR({state.errors.order}) in {series.time}{within}.")
        if unit := state.errors.unit:
            notes[-1] += f" rho is the correlation of rows {unit} apart, which is the median gap."
        if state.errors.is_walk:
            notes.append(
                "The errors are a random walk, which has no level. So the intercept, the scale "
                "and the bands of predictions mean nothing, but changes and effects do."
            )
    if state.cov_type == "HAC":
        notes.append(
            "The choice of knots, the standard errors and the tests allow for correlation between "
            "nearby rows, by Newey and West's method."
        )
    if clusters := state.clusters:
        notes.append(
            "The choice of knots, the standard errors and the tests allow for any correlation "
            f"within each of the {clusters.count} levels of {clusters.column}. AIC and BIC do not."
        )
    if survey := state.survey:
        strata = f", with {survey.strata} levels of {survey.column} as strata" * bool(survey.column)
        notes.append(
            f"The errors are those of a survey{strata}. Its design has {survey.df:g} degrees "
            f"of freedom, and the tests use {state.df:g}."
        )
    if state.spec.random:
        how = "REML" if state.family.least_squares else "REML within penalised quasi-likelihood"
        notes.append(
            f"The variances are estimated by {how}. The deviance is conditional on the predicted "
            "random effects."
        )
    if state.dispersion:
        right = state.dispersion.spec.formula.text.partition("~")[2]
        notes.append(
            f"The log of the scale is modelled by {' '.join(right.split())}. That model is in the "
            "result's dispersion attribute."
        )
    omissions = dict.fromkeys(omission for one in states for omission in one.spec.omissions)
    for sentence in in_words(one for one in omissions if one.reason == "no effect"):
        notes.append(f"{sentence} The errors and tests do not allow for that choice.")
    notes += [note for one in states for note in _notes_on_lines(one)] + _notes_on_noise(state)
    if state.noise.is_sampled:
        notes.append(
            "Standard errors and tests allow for the sampling weights; AIC and BIC do not."
        )
    return notes + [message for message, _ in state.cautions()]


def _notes_on_lines(state: FitState) -> list[str]:
    """The prior expects broad bends, so the test can see a weak, fast wave that the fit cannot."""
    smooths = zip(state.spec.smooths, state.fits, state.uncertainty.p_values[:, 1], strict=True)
    return [
        f"{term.label} is fitted as a line, yet linearity is rejected. It may have a weak, fast "
        "wave, which k=20 and lam=0 in that smooth would show."
        for term, fit, p in smooths
        if fit.shape == "linear" and term.dimension == 1 and p < CLEARLY_CURVED
    ]


def _notes_on_noise(state: FitState) -> list[str]:
    family, seen, notes = state.family, state.noise.departures, []
    if state.noise.adjusted_the_fit:
        return [
            "This model was fitted by gamscad 0.2.0, which clipped or reweighted its rows. If the "
            "noise is skewed, its estimates are biased and its intervals too narrow. Fit it again."
        ]
    errors = "" if state.cov_type == "nonrobust" else ", which the standard errors allow for"
    if seen.uneven:
        notes.append(f"The spread of the residuals is uneven{errors}.")
        if family.is_central and family.has_free_scale and not state.dispersion:
            notes[-1] += (
                " A model of the spread, with dispersion=, may give more precise estimates."
            )
    if seen.heavy_tails:
        notes.append(
            f"The residuals have heavy tails{errors}. The fit estimates the mean of all rows, "
            "outliers included."
        )
        if family.least_squares:
            notes[-1] += " For a fit that resists outliers, use family='student_t'."
    return notes
