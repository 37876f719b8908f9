"""The constrained step: the nearest point, in the metric of the fit, at which the shapes hold.

That is the projection of v on a cone Cv ≥ 0, which is v + C'μ for the μ ≥ 0 that minimises its
length. So it is a problem of non-negative least squares (Lawson and Hanson, 1974).
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy
from scipy.linalg import null_space

from gamscad._typing import Bools, Floats, Ints
from gamscad.solvers.linalg import unit_columns
from gamscad.solvers.normal_equations import NormalEquations
from gamscad.solvers.problem import TermGram
from gamscad.splines.grid import ORDER
from gamscad.splines.shapes import inequalities
from gamscad.splines.spec import SplineSpec

# Before that, it solved normal equations, which redundant constraints make singular.
STEADY_NNLS = np.lib.NumpyVersion(scipy.__version__) >= "1.15.0"
NO_ROWS: Ints = np.empty(0, np.intp)


def constrain(equations: NormalEquations, point: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The constrained coefficients, and ``root`` without the directions that the constraints fix.

    ``root`` is one of the coefficients' covariance, and ``point`` lies in its span.
    """
    rows = [
        inequalities(
            term_gram.space.margins[0], term_gram.space.shapes, equations.blocks[term].columns
        )
        @ root[equations.owner == term]
        for term, term_gram in enumerate(equations.problem.grams)
        if term_gram.space.shapes and equations.blocks[term].columns.size
    ]
    if not rows:
        return point, root
    scale = np.linalg.norm(root, axis=1).clip(1e-300)
    free = np.linalg.lstsq(root / scale[:, None], point / scale, rcond=None)[0]
    held, active = project(cone := np.vstack(rows), free)
    if not len(active):
        return point, root
    return root @ held, root @ null_space(unit_columns(cone[active].T).T, 1e-8)


def project(cone: Floats, point: Floats, start: Ints = NO_ROWS) -> tuple[Floats, Ints]:
    """The projection, and the numbers of the cone's rows that it has reached.

    Few rows matter. So it is solved on those of ``start``, which were reached for a like curve, and
    again with the most violated of the others, until none is.
    """
    lengths, size = np.linalg.norm(cone, axis=1), np.linalg.norm(point)
    real = lengths > 1e-11 * lengths.max(initial=0)
    cone = cone * (real / np.where(real, lengths, 1))[:, None]
    if not np.any(cone @ point < 0):
        return point, NO_ROWS
    unit = held = point / size
    tried, pushes = start[start < len(cone)], np.empty(0)
    while True:
        if len(tried):
            pushes = _pushes(cone[tried], unit)
            held = unit + pushes @ cone[tried]
        slack = cone @ held
        slack[tried] = 0
        worst = np.argsort(slack)[: len(point)]
        if not len(violated := worst[slack[worst] < -1e-11]):
            return size * held, tried[pushes > 0]
        tried = np.append(tried, violated)


def _pushes(cone: Floats, unit: Floats) -> Floats:
    from scipy import optimize

    pushes = np.zeros(len(cone))
    if STEADY_NNLS:
        with suppress(RuntimeError):
            pushes = optimize.nnls(cone.T, -unit, maxiter=30 * len(cone))[0]
    if np.min(cone @ (unit + pushes @ cone)) < -1e-9:
        pushes = optimize.lsq_linear(cone.T, -unit, (0, np.inf), "bvls", 1e-14).x
    return pushes


def without_idle_knots(
    term_gram: TermGram, spec: SplineSpec, curve: Floats, noise: float
) -> SplineSpec:
    """A constraint can hold a knot's coefficient at zero, or the whole curve straight."""
    if not term_gram.space.shapes or spec.degree < 0:
        return spec
    grid, small = (
        term_gram.space.margins[0],
        1e-7 * np.sqrt(noise / term_gram.weight) + 1e-9 * np.abs(curve).max(),
    )

    def used(degree: int, knots: Floats) -> Bools:
        positions = np.searchsorted(grid.candidates, knots)
        return (
            np.abs(term_gram.space.jumps(SplineSpec(degree, positions), curve[:, None])[:, 0])
            > small
        )

    knots = spec.knots[used(spec.degree, grid.candidates[spec.knots])]
    breaks = tuple(b for b in spec.breaks if used(b.degree, np.array([b.place]))[0])
    straight = not len(knots) and np.abs(curve.reshape(-1, ORDER)[:, 2:]).max() <= small
    return replace(
        spec, degree=min(spec.degree, 1) if straight else spec.degree, knots=knots, breaks=breaks
    )
