"""The facts of a fit: all that is saved, and all that the results are derived from."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from gamscad._typing import Floats, Ints
from gamscad.errors import (
    ConvergenceWarning,
    InputError,
    OverdispersionWarning,
    listing,
    suggestion,
)
from gamscad.families.base import Family
from gamscad.inference.uncertainty import LazyUncertainty, Uncertainty
from gamscad.options import FitOptions
from gamscad.selection.estimator import Selection
from gamscad.selection.path import Step
from gamscad.solvers.design_rows import Layout
from gamscad.solvers.statistics import Statistics
from gamscad.terms.parametric import ParametricTerm
from gamscad.terms.spec import Design
from gamscad.terms.summary import ModelSpec


@dataclass(frozen=True)
class Curve:
    """What was selected for one smooth."""

    degree: int
    shape: str
    knots: Ints  # positions among the grid's candidates
    candidates: int
    edf: float
    lam: float


@dataclass(frozen=True)
class Settings:
    method: str
    criterion: str
    gamma: float
    random_state: int

    @property
    def criterion_name(self) -> str:
        return "modified GCV" if self.criterion == "mgcv" else self.criterion.upper()


@dataclass(frozen=True)
class FitState:
    design: Design
    family: Family
    settings: Settings
    layout: Layout
    coefficients: Floats
    curves: list[Curve]
    statistics: Statistics
    path: list[Step]
    converged: bool
    missing_rows: int
    uncertainty: Uncertainty

    @property
    def df(self) -> float:
        """For t intervals under least squares; infinite elsewhere, as in statsmodels' GLM."""
        exact = self.family.least_squares and self.statistics.scale_is_estimated
        return self.statistics.df_resid if exact else np.inf

    def cautions(self) -> list[tuple[str, type[Warning]]]:
        """What the user is warned of at the fit, and reminded of in the summary."""
        statistics, cautions = self.statistics, list[tuple[str, type[Warning]]]()
        if statistics.separated:
            message = (
                "Perfect separation: some rows' responses are predicted exactly, so at least one "
                "effect has no finite estimate. Predictions are usable, but the standard errors "
                "and p-values of such effects are not. Merge or drop the level or term behind it."
            )
            cautions.append((message, ConvergenceWarning))
        elif not self.converged:
            message = "The fit did not converge. Try another link, fewer terms, or a lower k."
            cautions.append((message, ConvergenceWarning))
        if statistics.overdispersed:
            ratio = statistics.pearson_chi2 / statistics.df_resid
            other = self.family.overdispersed_family
            message = (
                f"Overdispersion: the response varies {ratio:.1f} times as much as the "
                f"{self.family.name} family says. The choice of knots allows "
                f"for that, but intervals are too narrow. Use fit(scale='X2')"
                + (f" or family={other!r}." if other else ".")
            )
            cautions.append((message, OverdispersionWarning))
        return cautions

    def find(self, term: Any) -> list[int] | ParametricTerm:
        """A parametric term, or the positions of the curves that go by this name."""
        smooths, wanted = self.design.smooths, _plain(str(term))
        parametric = [t for t in self.design.parametric if t.blocks != [[]]]
        for spell in (str, _plain):
            name = spell(str(term))
            if found := [
                i for i, t in enumerate(smooths) if name in (spell(t.label), spell(t.group))
            ]:
                return found
            for candidate in parametric:
                if spell(candidate.label) == name:
                    return candidate
        near = [
            i
            for i, t in enumerate(smooths)
            if wanted in map(_plain, [t.x.label, f"s({t.x.label})", *t.x.columns])
        ]
        others = [t for t in parametric if [c.expression.columns for c in t.factors] == [[term]]]
        labels = [*dict.fromkeys(smooths[i].group for i in near), *(t.label for t in others)]
        if len(labels) == 1:
            return near or others[0]
        if labels:
            raise InputError(f"The term {term!r} could mean {listing(labels)}. Give its full name.")
        known = [t.label for t in smooths] + [t.label for t in parametric]
        raise InputError(f"The model has no term {term!r}. {suggestion(term, known)}")

    def find_smooths(self, term: Any) -> list[int]:
        found = self.find(term)
        if isinstance(found, ParametricTerm):
            raise InputError(f"{found.label} is a parametric term, and this needs a smooth.")
        return found


def make_state(
    learnt: ModelSpec, options: FitOptions, found: Selection, statistics: Statistics
) -> FitState:
    fit, working, seed = found.fit, found.fit.state, int(options.random_state)
    curves = []
    for i, (smooth, shape) in enumerate(zip(working.problem.layout.spaces, fit.specs, strict=True)):
        offered = (
            found.proposed[i].knots
            if options.method == "lqa" and shape.degree >= 0
            else smooth.margins[0].candidates
        )
        curves.append(
            Curve(
                *smooth.describe(shape),
                shape.knots,
                len(offered),
                float(fit.edf[i]),
                float(found.lam[i]),
            )
        )
    positions = [term.positions for term in learnt.design.parametric]
    return FitState(
        design=learnt.design,
        family=working.family,
        settings=Settings(options.method, options.criterion, found.criterion.gamma, seed),
        layout=working.problem.layout,
        coefficients=working.coefficients,
        curves=curves,
        statistics=statistics,
        path=found.path,
        converged=bool(fit.converged and not statistics.separated),
        missing_rows=learnt.missing,
        uncertainty=LazyUncertainty(found, statistics, positions, seed),
    )


def _plain(label: str) -> str:
    return re.sub(r"[\s`]", "", label)
