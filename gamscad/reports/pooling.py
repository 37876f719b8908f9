"""The tables of several imputed tables' fits, pooled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.clock import Clock
from gamscad.errors import InputError
from gamscad.families.base import in_title_case
from gamscad.families.links import Link
from gamscad.inference.imputations import Pooled, combined_p, wald_test
from gamscad.inference.intervals import check_alpha, pointwise_critical
from gamscad.reports.cells import limit_cells, number_cell, p_cell
from gamscad.reports.estimate import Estimate
from gamscad.reports.markup import TextSummary, TextTable
from gamscad.reports.summary import one_line

IDENTITY = Link("Identity")
Tables = Sequence[pd.DataFrame]


def check_one_model(estimates: Sequence[Estimate], has_subset: bool) -> None:
    first, *others = (_description(one, has_subset) for one in estimates)
    for number, other in enumerate(others, 2):
        for name in (name for name in first if first[name] != other[name]):
            raise InputError(
                f"Fits 1 and {number} differ in their {name}: {first[name]} and {other[name]}. "
                "pool() takes fits of one model, to tables that differ only in imputed values."
            )


def _description(estimate: Estimate, has_subset: bool) -> dict[str, object]:
    state, family = estimate.state, estimate.state.family.write()
    states = list(filter(None, [state, state.dispersion, *state.others]))
    is_given = not family["parameter_is_estimated"]
    return {
        "formula": ["".join(one.spec.formula.text.split()) for one in states],
        "family": [
            family.get(key) for key in ("name", "link", "link_power", "quasi", "ties", "cause")
        ]
        + [family["parameter"]] * is_given,
        "levels of the response": state.spec.response_labels,
        "terms (select='all' may keep others in each)": [
            [*one.spec.parametric_names, *(term.label for term in one.spec.smooths)]
            for one in states
        ],
        "method": state.settings.method,
        "clusters=": state.clusters and state.clusters.column,
        "survey_strata=": state.survey and state.survey.column,
        "use of sampling_weights=": state.noise.is_sampled,
        "correlation=": state.errors.series,
        "number of rows": None if has_subset else state.statistics.nobs,
    }


@dataclass(frozen=True)
class Pooling:
    estimates: Sequence[Estimate]

    @cached_property
    def complete_df(self) -> float:
        """As in mice, but those of the design if the errors come from that."""
        dfs = []
        for state in (one.state for one in self.estimates):
            rows = state.survival.follow_up.events if state.survival else state.statistics.nobs
            dfs.append(state.df if state.clusters or state.survey else rows - state.statistics.edf)
        return max(min(dfs), 1)

    def of(self, estimates: Floats, errors: Floats) -> Pooled:
        return Pooled.of(estimates, errors, self.complete_df)

    @cached_property
    def parameters(self) -> Pooled:
        rows = [one.parameters for one in self.estimates]
        errors = [np.linalg.norm(one[:, 1:], axis=1) for one in rows]
        return self.of(np.array([one[:, 0] for one in rows]), np.array(errors))

    @property
    def covariance(self) -> Floats:
        values, covariances = _moments([one.parameters for one in self.estimates])
        deviations, count = values - values.mean(axis=0), len(values)
        return covariances.mean(axis=0) + (1 + 1 / count) / (count - 1) * deviations.T @ deviations

    def effects(
        self,
        tables: Tables,
        alpha: float,
        link: Link = IDENTITY,
        value: str = "effect",
        prefix: str = "",
    ) -> pd.DataFrame:
        """The first table, with its columns pooled on the scale of the link."""
        check_alpha(alpha)
        eta = link.predictor(np.array([table[value] for table in tables], float))
        errors = np.array([table[f"{prefix}se"] for table in tables]) / np.abs(link.slope(eta))
        pooled = self.of(eta, errors)
        limits = link.mean(pooled.estimate + np.outer([-1, 1], pooled.reach(alpha)))
        columns = {
            value: link.mean(pooled.estimate),
            f"{prefix}se": pooled.se * np.abs(link.slope(pooled.estimate)),
            f"{prefix}ci_lower": limits.min(axis=0),
            f"{prefix}ci_upper": limits.max(axis=0),
        }
        if "pvalue" in tables[0]:
            columns["pvalue"] = pooled.pvalue
        return tables[0].assign(**columns, missing_information=pooled.missing_information)

    def thresholds(self, tables: Tables, alpha: float, link: Link, clock: Clock) -> pd.DataFrame:
        """Each side of an interval is pooled by itself, as that of a place is not symmetric."""
        names, table = ["estimate", "ci_lower", "ci_upper"], tables[0].copy()
        criticals = np.array([[pointwise_critical(alpha, one.state.df)] for one in self.estimates])
        for row, label in enumerate(table.index.get_level_values(-1)):
            given = [one[names].iloc[row].tolist() for one in tables]
            is_place = label == "threshold"
            values = np.array(
                [
                    clock.read(v, "") if is_place else link.predictor(np.array(v, float))
                    for v in given
                ]
            )
            pooled = self.of(values[:, [0, 0]], np.abs(values[:, 1:] - values[:, :1]) / criticals)
            found = pooled.estimate[0] + np.append(0, pooled.reach(alpha) * [-1, 1])
            shown = clock.from_numbers(found) if is_place else link.mean(found)
            p_values = np.array([one["pvalue"].iloc[row] for one in tables], float)
            # These two tests allow for the search for the threshold, as a t test would not.
            is_searched = is_place or label == "difference"
            p_value = combined_p(p_values, 2) if is_searched else pooled.pvalue[0]
            for name, cell in zip([*names, "pvalue"], [*shown, p_value], strict=True):
                table.iat[row, table.columns.get_loc(name)] = cell
        return table

    def anova(self, tables: Tables) -> pd.DataFrame:
        from scipy import special

        rows: list[tuple[float, ...]] = []
        for parts in zip(*(one.in_tables for one in self.estimates), strict=True):
            spec = parts[0].state.spec
            for term in (term for term in spec.parametric if term.factors):
                moments = _moments([part.parameters[term.positions] for part in parts])
                rows.append((len(term.names), *wald_test(*moments, self.complete_df)))
            for _ in {term.group for term in spec.smooths}:
                df, p_values = np.transpose([t[["df", "pvalue"]].iloc[len(rows)] for t in tables])
                p_value = combined_p(p_values, size := df.mean())
                rows.append((size, special.chdtri(size, max(p_value, 1e-300)) / size, p_value))
        table = tables[0].copy()
        table[["df", "statistic", "pvalue"]] = np.reshape(rows, (-1, 3))
        return table

    def summary(self, smooths: pd.DataFrame, alpha: float) -> TextSummary:
        check_alpha(alpha)
        first, pooled = self.estimates[0], self.parameters
        state, converged = first.state, all(one.state.converged for one in self.estimates)
        facts = [
            [
                "Dep. Variable:",
                state.spec.formula.response.label,
                "Imputed tables:",
                str(len(self.estimates)),
            ],
            [
                "Family:",
                in_title_case(state.family.name),
                "No. Observations:",
                f"{state.statistics.nobs:.10g}",
            ],
            ["Link:", state.family.link.name, "Converged:", str(converged)],
        ]
        tables = [TextTable(facts, "lrlr", title="Pooled GAM Regression Results")]
        lower, upper = pooled.estimate + np.outer([-1, 1], pooled.reach(alpha))
        columns = first.parameter_names, *pooled, pooled.pvalue, lower, upper
        rows = [
            [
                name,
                number_cell(coef),
                number_cell(se),
                f"{df:.0f}",
                p_cell(p),
                number_cell(low),
                number_cell(high),
                f"{lost:.2f}",
            ]
            for name, coef, se, df, lost, p, low, high in zip(*columns, strict=True)
        ]
        header = ["", "coef", "std err", "df", "P>|t|", *limit_cells(alpha), "fmi"]
        tables += [TextTable(rows, "l" + "r" * 7, header)] if rows else []
        rows = [
            [
                ": ".join(map(str, term)) if isinstance(term, tuple) else term,
                f"{knots:.1f}",
                f"{edf:.2f}",
                p_cell(p),
                p_cell(curved),
            ]
            for term, knots, edf, p, curved in smooths.itertuples()
        ]
        header = ["Smooth", "mean knots", "mean edf", "p effect", "p nonlin"]
        tables += [TextTable(rows, "lrrrr", header)] if rows else []
        notes = [
            "The fits are pooled by Rubin's rules, and each has its own knots. fmi is the fraction "
            "of the information that is missing.",
            *dict.fromkeys(text for one in self.estimates for text, _ in one.state.cautions()),
        ]
        formula = f"Formula: {one_line(state.spec.formula.text)}"
        return TextSummary(tables, [formula, *(f"[{n}] {note}" for n, note in enumerate(notes, 1))])


def smooths(tables: Tables) -> pd.DataFrame:
    knots, edf, effect, curved = (
        np.array([table[name] for table in tables], float)
        for name in ("knots", "edf", "pvalue", "pvalue_nonlinear")
    )
    sizes = edf.mean(axis=0)
    columns = {
        "knots": knots.mean(axis=0),
        "edf": sizes,
        "pvalue": list(map(combined_p, effect.T, sizes.clip(1))),
        "pvalue_nonlinear": list(map(combined_p, curved.T, (sizes - 1).clip(1))),
    }
    return pd.DataFrame(columns, tables[0].index)


def _moments(with_roots: Sequence[Floats]) -> tuple[Floats, Floats]:
    covariances = [one[:, 1:] @ one[:, 1:].T for one in with_roots]
    return np.array([one[:, 0] for one in with_roots]), np.array(covariances)
