"""A quantile fit whose rounding, information and errors follow the local density.

The pinball loss is the same for a row with its residual over s and its count times s. With s the
row's sparsity, one over the density of its noise at the quantile, that row has its corner rounded
in proportion to s, and the working weight 1 / s that its information is.

The kernel estimate J of the information needs s for its bandwidths, and gives s in turn: as the
ratio of a row's leverage under J to that under equal densities.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from statistics import NormalDist
from typing import Any, cast

import numpy as np

from gamscad._typing import Floats
from gamscad.families.base import Derivatives
from gamscad.families.robust import SMOOTHING, Quantile
from gamscad.fitting.parameters import tuned
from gamscad.rows.passes import AdjustedSource, Source, row_sums
from gamscad.sandwich.observed import information_ratios
from gamscad.sandwich.scores import FitAtRows
from gamscad.solvers.constraints import constrain
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.pirls import PirlsResult, PirlsState, pirls
from gamscad.solvers.problem import WorkingProblem
from gamscad.splines.design_rows import DesignRows, Layout, Rows
from gamscad.splines.spec import SplineSpec

# Each gives a valid bandwidth, and in a far tail they go on moving by chance, so none is an end.
UPDATES = 12
TOLERANCE = 0.05  # on the relative change in the information
LONGEST_STEP = 10.0  # the factor by which the information may fall in one round or Newton step
SPARSITY_RANGE = (1e-4, 1e2)  # times that of normal noise of the same size; ties have none


@dataclass(frozen=True)
class _Sparsity:
    """Of each row, over the family's."""

    layout: Layout
    roots: tuple[Floats, Floats]  # of the inverse information: as it is, and at equal densities
    usual: float

    def adjust(self, rows: Rows) -> Rows:
        design = DesignRows.of(self.layout, rows.inputs).sparse()
        local, equal = (np.sum((design @ root) ** 2, axis=1) for root in self.roots)
        ratios = np.divide(local, equal, out=np.full(len(local), self.usual), where=equal > 0)
        s = ratios.clip(*np.multiply(self.usual, SPARSITY_RANGE))
        return replace(
            rows,
            weights=rows.weights / s**2,
            frequencies=rows.frequencies * s,
            sampling=rows.sampling * s,
            importance=s,
        )


class _ByNewton(Quantile):
    """Scoring crawls in a tail, where the few rows near the fit are all the curvature there is."""

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, counts: Any = 1.0
    ) -> Derivatives:
        curvature = self.pull_slope((y - eta) * np.sqrt(weights)) + 1 / LONGEST_STEP
        found = super().derivatives(y, eta, weights, counts)
        return found._replace(information=weights * curvature)


def at_local_density(fit: PirlsResult, source: Source, tick: Callable[[], object]) -> PirlsResult:
    """The fit to these rows on the same knots, with the same prior precision in its penalty."""
    specs, noise = fit.specs, fit.noise
    fit = at_equal_densities(fit, source)
    family, equal = cast(Quantile, fit.state.family), fit.independent().state.problem
    low, high = family.window(equal.nobs / max(fit.edf.sum(), 1))
    # Half the rounding of the search leaves no bias that needs a shift.
    family = replace(family, width=SMOOTHING / 2 * family.sparsity * (high - low), shift=0.0)
    usual = _normal_sparsity(fit.state, family) / family.sparsity or 1.0
    root = _root(equal, specs)
    sparsity = _Sparsity(equal.layout, (np.sqrt(usual) * root, root), usual)
    for _ in range(UPDATES):
        before, state = fit.state, replace(fit.state, family=family)
        state = replace(state, source=AdjustedSource(source, sparsity.adjust))
        fit = replace(fit, state=state.at(state.coefficients))
        fit = _minimise(fit.state, [spec.with_penalty(fit.noise / noise) for spec in specs], tick)
        old, new = (step.problem.cross.gram.diagonal for step in (before, fit.state))
        if before.family is family and np.all(np.abs(new - old) <= TOLERANCE * new):
            break
        independent = fit.independent()
        ratios, axes, _ = information_ratios(fit.state.source, FitAtRows.of(independent))
        mean = equal.cross.gram.diagonal[0] / independent.state.problem.cross.gram.diagonal[0]
        root = _root(equal, [spec.with_penalty(mean) for spec in fit.specs])
        sparsity = replace(sparsity, roots=(axes / np.sqrt(ratios.clip(1 / LONGEST_STEP)), root))
    return fit


def at_equal_densities(fit: PirlsResult, source: Source) -> PirlsResult:
    """The same coefficients, with the information of noise that is alike in all rows."""
    return replace(fit, state=tuned(replace(fit, state=replace(fit.state, source=source))))


def _root(problem: WorkingProblem, specs: Sequence[SplineSpec]) -> Floats:
    equations = NormalEquations.of_specs(problem, specs)
    return equations.expand(equations.solve()[1])


def _normal_sparsity(state: PirlsState, family: Quantile) -> float:
    """That of normal noise with the residuals' mean size, which ties do not send to 0."""
    (sizes,), normal = row_sums(state.fitted(), _sizes, 1), NormalDist()
    sd = np.sqrt(np.pi / 2) * sizes / state.problem.nobs
    return float(sd / normal.pdf(normal.inv_cdf(family.parameter)))


def _sizes(rows: Rows, eta: Floats) -> list[Floats]:
    return [np.abs(rows.y - eta) * np.sqrt(rows.weights)]


def _minimise(
    state: PirlsState, specs: Sequence[SplineSpec], tick: Callable[[], object]
) -> PirlsResult:
    if not state.has_objective:  # other working weights would make other equations
        return pirls(state, specs, tick, roughly=False)
    family = state.family
    newton = _ByNewton(**{field.name: getattr(family, field.name) for field in fields(family)})
    found = pirls(replace(state, family=newton).at(state.coefficients), specs, tick, roughly=False)
    state = replace(found.state, family=family).at(found.state.coefficients)
    equations = NormalEquations.of_specs(state.problem, found.specs)
    root = constrain(equations, *equations.solve())[1]
    return replace(found, state=state, edf=equations.edf_by_term(root))
