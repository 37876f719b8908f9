"""What a saved model holds. A file that passes these checks predicts, sums up and plots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from itertools import groupby
from math import prod
from typing import Any

import numpy as np

from gamscad import limits
from gamscad._fields import LARGEST, Field, encode
from gamscad.data.clock import Clock
from gamscad.data.dtypes import ZONED
from gamscad.families.registry import FAMILIES
from gamscad.formula.expressions import Expression
from gamscad.inference.averaging import Posterior
from gamscad.inference.uncertainty import StoredUncertainty
from gamscad.options import CRITERIA, DEFAULT_GAMMA
from gamscad.reports.state import Curve, FitState, Settings
from gamscad.selection.path import Step
from gamscad.solvers.design_rows import Layout
from gamscad.solvers.statistics import Statistics
from gamscad.splines.grid import Grid
from gamscad.splines.space import SplineSpace
from gamscad.storage import scope as saved_scope
from gamscad.storage.scope import Use, name_of, read_zone, write_zone
from gamscad.terms.parametric import Coding, ParametricTerm
from gamscad.terms.spec import Design
from gamscad.terms.spline import SmoothTerm

MOST_DAYS = 1e8  # beyond this, a count of microseconds overflows
Named = Mapping[str, Expression]


def dump(state: FitState) -> dict[str, Any]:
    design = state.design
    scope = encode(saved_scope.write_scope(design.formula, design.scope, design.types))
    uncertainty = state.uncertainty  # only now, as that may refuse and this takes time
    return scope | encode(
        {
            "ranges": design.ranges,
            "response_labels": design.response_labels,
            "parametric": [
                vars(term)
                | {
                    "blocks": [
                        [vars(c) | {"expression": name_of(c.expression)} for c in block]
                        for block in term.blocks
                    ]
                }
                for term in design.parametric
            ],
            "smooths": [
                vars(term)
                | {
                    "x": name_of(term.x),
                    "by": name_of(term.by),
                    "clock": {"kind": term.clock.kind, "zone": write_zone(term.clock.zone)},
                }
                for term in design.smooths
            ],
            "family": state.family.write(),
            "settings": asdict(state.settings),
            "statistics": asdict(state.statistics),
            "converged": state.converged,
            "missing_rows": state.missing_rows,
            "shift": state.layout.shift,
            "grids": [asdict(grid) for grid in [space.margins[0] for space in state.layout.spaces]],
            "coefficients": state.coefficients,
            "curves": [asdict(curve) | {"knots": curve.knots.tolist()} for curve in state.curves],
            "path": [asdict(step) for step in state.path],
            "posterior": asdict(uncertainty.posterior),
            "averaged": uncertainty.averaged,
            "p_values": uncertainty.p_values,
            "concurvity": uncertainty.concurvity,
            "knot_frequencies": uncertainty.knot_frequencies,
            "term_covariance": uncertainty.term_covariance,
        }
    )


def restore(saved: Field, context: Mapping[str, Any]) -> FitState:
    design = _design(saved, context)
    count = len(design.smooths)
    grids = list(map(_grid, saved["grids"].items(count, count), design.smooths))
    layout = Layout(
        saved["shift"].array(len(design.parametric_names)),
        [SplineSpace(grid, ()) for grid in grids],
    )
    settings = saved["settings"]
    return FitState(
        design=design,
        family=FAMILIES[saved["family"]["name"].choice(FAMILIES)].read(saved["family"]),
        settings=Settings(
            settings["method"].choice(DEFAULT_GAMMA),
            settings["criterion"].choice(CRITERIA),
            settings["gamma"].number(),
            settings["random_state"].integer(0, np.inf),
        ),
        layout=layout,
        coefficients=saved["coefficients"].array(layout.size),
        curves=list(map(_curve, saved["curves"].items(count, count), grids)),
        statistics=_statistics(saved["statistics"]),
        path=_path(saved["path"], count),
        converged=saved["converged"].flag(),
        missing_rows=saved["missing_rows"].integer(0, 2**63),
        uncertainty=_evidence(saved, layout, len(design.term_labels)),
    )


def _design(saved: Field, context: Mapping[str, Any]) -> Design:
    formula, scope = saved_scope.read_scope(saved, context)
    named = {str(name_of(expression)): expression for expression in formula.predictors}
    parametric: list[ParametricTerm] = []
    for field in saved["parametric"].items(0, limits.MOST_TERMS + limits.MOST_CURVES):
        start = parametric[-1].positions.stop if parametric else 0
        parametric.append(_parametric(field, named, start))
    smooths = [_smooth(field, named) for field in saved["smooths"].items(0, limits.MOST_CURVES)]
    for _, group in groupby(smooths, lambda term: term.group):
        curves = list(group)
        same = all((c.levels, c.clock) == (curves[0].levels, curves[0].clock) for c in curves)
        whole = [curve.level for curve in curves] == list(range(len(curves[0].levels or [0])))
        saved["smooths"].require(same and whole, "one curve for each level")
    design = Design(
        formula,
        scope,
        saved_scope.read_ranges(saved["ranges"], scope),
        saved["response_labels"].optional(lambda field: field.levels(2, 2)),
        parametric,
        smooths,
    )
    labels = design.term_labels
    saved["parametric"].require(0 < len(labels) == len(set(labels)), "terms with distinct labels")
    _check_expressions(saved, design)
    return design


def _parametric(field: Field, named: Named, start: int) -> ParametricTerm:
    most, names = limits.MOST_PARAMETRIC_COLUMNS, field["names"].texts()
    field["names"].require(0 < len(names) <= most - start, f"at most {most:,} in all")
    blocks = []
    for block in field["blocks"].items(1, len(names)):
        codings = [_coding(coding, named) for coding in block.items(0, len(named))]
        distinct = len({coding.expression for coding in codings}) == len(codings)
        block.require(distinct and prod(len(c.matrix) for c in codings) <= most, "fewer factors")
        blocks.append(codings)
    width = sum(prod(coding.matrix.shape[1] for coding in block) for block in blocks)
    field["names"].require(len(names) == width, "one for each column")
    field["start"].integer(start, start)
    return ParametricTerm(field["label"].text(), names, start, blocks, field["scale"].number())


def _coding(field: Field, named: Named) -> Coding:
    levels = field["levels"].optional(lambda f: f.levels(2, limits.MOST_PARAMETRIC_COLUMNS))
    fields = field["fields"].texts()
    matrix = field["matrix"].array(len(levels or fields), None)
    field["matrix"].require(matrix.shape[1] >= (1 if levels else max(len(matrix) - 1, 1)), "wider")
    return Coding(named[field["expression"].choice(named)], levels, fields, matrix)


def _smooth(field: Field, named: Named) -> SmoothTerm:
    kind = field["clock"]["kind"].choice(("numbers", "dates", ZONED, "durations"))
    by = field["by"].optional(lambda f: named[f.choice(named)])
    levels = field["levels"].optional(lambda f: f.levels(1, limits.MOST_CURVES if by else 0))
    return SmoothTerm(
        named[field["x"].choice(named)],
        Clock(kind, read_zone(field["clock"]["zone"]) if kind == ZONED else None),
        by,
        levels,
        field["level"].integer(0, len(levels or [0]) - 1),
        field["suffix"].text(),
    )


def _check_expressions(saved: Field, design: Design) -> None:
    """The formula must be that of the terms, and each expression must give what its term takes."""
    formula, smooths = design.formula, design.smooths
    codings = [coding for term in design.parametric for block in term.blocks for coding in block]
    uses = [
        *(Use(c.expression, c.levels, c.fields) for c in codings),
        *(Use(term.x, kind=term.clock.kind) for term in smooths),
        *(Use(term.by, term.levels) for term in smooths if term.by),
        *map(Use, formula.offsets),
    ]
    used = {name for use in uses for name in use.expression.columns}
    same_smooths = {call.label for call in formula.smooths} == {term.group for term in smooths}
    saved["formula"].require(same_smooths and used == set(design.types), "that of its terms")
    saved_scope.check_uses(saved["formula"], formula, design.scope, design.ranges, uses)


def _grid(field: Field, term: SmoothTerm) -> Grid:
    breaks = field["breaks"].array(
        None, largest=LARGEST if term.clock.kind == "numbers" else MOST_DAYS
    )
    rising = 2 <= len(breaks) <= limits.MOST_CANDIDATES + 2 and np.diff(breaks).min() > 1 / LARGEST
    field["breaks"].require(rising, "rising")
    return Grid(breaks, field["periodic"].flag())


def _curve(field: Field, grid: Grid) -> Curve:
    count = len(grid.candidates)
    knots = [knot.integer(0, count - 1) for knot in field["knots"].items(0, count)]
    field["knots"].require(knots == sorted(set(knots)), "rising")
    return Curve(
        field["degree"].integer(0, 3),
        field["shape"].choice(("zero", "linear", "nonlinear")),
        np.array(knots, dtype=np.intp),
        field["candidates"].integer(0, count),
        field["edf"].number(),
        field["lam"].number(0),
    )


def _statistics(field: Field) -> Statistics:
    nobs = field["nobs"].number(1)
    return Statistics(
        nobs,
        field["edf"].number(-1e-6, np.nextafter(nobs, 0)),
        field["scale"].number(1e-300, 1e300),
        field["scale_is_estimated"].flag(),
        field["deviance"].number(0, np.inf),
        field["null_deviance"].number(0, np.inf),
        field["pearson_chi2"].number(0, np.inf),
        field["llf"].number(-np.inf, np.inf, nan=True),
        [total.number() for total in field["response_sums"].items(2, 2)],
        field["separated"].flag(),
        field["overdispersed"].flag(),
    )


def _path(field: Field, smooths: int) -> list[Step]:
    path = [
        Step(
            step["lam"].number(0),
            step["term"].integer(-1, smooths - 1),
            np.inf
            if step["criterion"].value() == np.inf
            else step["criterion"].number(-1e200, 1e200),
            step["edf"].number(),
            step["deviance"].number(-np.inf, np.inf),
            step["knots"].integer(0, limits.MOST_CANDIDATES + limits.MOST_CURVES),
            step["chosen"].flag(),
        )
        for step in field.items(1)
    ]
    chosen = {step.term for step in path if step.chosen}
    field.require(chosen == {step.term for step in path}, "a path with a chosen step")
    return path


def _evidence(saved: Field, layout: Layout, terms: int) -> StoredUncertainty:
    posterior, count = saved["posterior"], len([space.margins[0] for space in layout.spaces])
    mean, edf = saved["averaged"].items(2, 2)
    frequencies = zip(
        saved["knot_frequencies"].items(count, count),
        [space.margins[0] for space in layout.spaces],
        strict=True,
    )
    return StoredUncertainty(
        Posterior(
            posterior["mean"].array(layout.size),
            posterior["root"].array(layout.size, None),
            posterior["edf"].number(),
        ),
        (mean.array(layout.size), edf.number()),
        saved["p_values"].array(count, 2, nan=True, largest=1),
        saved["concurvity"].array(count, 2, nan=True, largest=1),
        [field.array(len(grid.candidates), 2, largest=1) for field, grid in frequencies],
        saved["term_covariance"].array(terms, terms),
    )
