"""The summary of competing risks."""

from __future__ import annotations

from collections.abc import Sequence

from gamscad.reports.estimate import Estimate
from gamscad.reports.markup import TextSummary, TextTable
from gamscad.reports.summary import notes_of, one_line, term_tables
from gamscad.reports.survival import cause_of, survival_of


def summarise_causes(causes: Sequence[Estimate], alpha: float) -> TextSummary:
    first, rows = causes[0].state, []
    facts = [
        ["Dep. Variable:", first.spec.formula.response.label, "Method:", first.settings.method],
        ["Family:", "Competing risks", "Covariance Type:", first.cov_type],
        [
            "No. Observations:",
            f"{first.statistics.nobs:.10g}",
            "Ties:",
            first.family.write()["ties"].title(),
        ],
        [
            "Missing rows dropped:",
            str(first.missing_rows),
            "AIC:",
            f"{sum(one.state.aic for one in causes):.6g}",
        ],
    ]
    for one in causes:
        state, survival = one.state, survival_of(one.state, "")
        numbers = (
            f"{state.statistics.edf:.2f}",
            f"{state.statistics.llf:.6g}",
            f"{survival.concordance:.3f}",
        )
        rows.append(
            [
                str(cause_of(one)),
                f"{survival.follow_up.events:.10g}",
                *numbers,
                str(state.converged),
            ]
        )
    header = ["Cause", "events", "edf", "log-likelihood", "concordance", "converged"]
    tables = [
        TextTable(facts, "lrlr", title="GAM Regression Results"),
        TextTable(rows, "lrrrrr", header),
    ]
    tables += [t for one in causes for t in term_tables(one, alpha, one.state.predictor_name)]
    notes = [
        "A hazard ratio is for the rate of that cause among those who have had no event. For the "
        "risks, which depend on all causes, use cumulative_incidence() or standardize().",
        *dict.fromkeys(note for one in causes for note in notes_of(one)),
    ]
    formula = f"Formula: {one_line(first.spec.formula.text)}"
    return TextSummary(tables, [formula, *(f"[{n}] {note}" for n, note in enumerate(notes, 1))])
