"""One linear predictor's share of a joint fit, and of its uncertainty.

All predictors' roots of the covariance have the same columns, so together they are the joint one.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.families.base import Family
from gamscad.families.joint import JointFamily
from gamscad.inference.averaging import Posterior
from gamscad.inference.uncertainty import LazyUncertainty
from gamscad.rows.joint_input import Share
from gamscad.rows.passes import AdjustedSource, Source
from gamscad.solvers.pirls import PirlsResult, PirlsState, resume
from gamscad.splines.design_rows import DesignRows, Inputs, Layout, Rows


@dataclass(frozen=True)
class OneOfSeveral:
    joint: PirlsResult
    source: Source  # the joint one, with the rows as the user gave them
    nobs: float
    number: int
    family: Family  # that it has alone

    @cached_property
    def share(self) -> Share:
        return Share.of(self.joint.state.problem.layout, self.number)

    @property
    def edf(self) -> Floats:
        """Of each smooth, and last of the parametric terms."""
        return np.append(self.joint.edf[self.share.smooths], len(self.share.columns) - 1)

    @cached_property
    def fit(self) -> PirlsResult:
        """As an ordinary fit, with the other predictors held."""
        joint, share = self.joint.state, self.share
        assert isinstance(joint.family, JointFamily)
        where = joint.problem.layout, joint.family, joint.coefficients, self.number, share
        source = AdjustedSource(self.source, partial(_given_others, *where))
        parametric = joint.problem.parametric[share.columns]
        effects = joint.problem.all_design_effects[share.smooths]
        problem = replace(
            joint.problem,
            layout=share.layout,
            parametric=parametric[:, parametric.any(axis=0)],
            nobs=self.nobs,
            scale=None if self.family.has_free_scale else 1.0,
            design_effects=dict(enumerate(effects.tolist())),
        )
        level, origin = float(joint.level[self.number]), joint.origin[share.rows]
        coefficients = joint.coefficients[share.rows]
        state = PirlsState(
            source, self.family, problem, joint.has_constant, level, origin, coefficients, np.inf
        ).at(coefficients)
        specs = [self.joint.specs[smooth] for smooth in share.smooths]
        step, again = self.joint.last_step[share.rows], partial(resume, state, specs, None, None)
        return PirlsResult(state, specs, self.edf, self.joint.converged, step, again)


def _given_others(
    layout: Layout, family: JointFamily, coefficients: Floats, number: int, share: Share, rows: Rows
) -> Rows:
    inputs = rows.inputs
    eta = DesignRows.of(layout, inputs).times(coefficients) + inputs.offset
    y, weights = family.given_others(number, rows.y, eta, rows.weights)
    own = Inputs(
        inputs.parametric[:, share.columns[1:] - 1],
        [inputs.x[smooth] for smooth in share.smooths],
        [inputs.by[smooth] for smooth in share.smooths],
        inputs.offset[:, number],
    )
    return replace(rows, inputs=own, y=y, weights=weights)


@dataclass(frozen=True)
class PredictorUncertainty(LazyUncertainty):
    """Its fields are those of the joint fit."""

    whole: LazyUncertainty = field(kw_only=True)
    one: OneOfSeveral = field(kw_only=True)

    @property
    def own_fit(self) -> PirlsResult:
        return self.one.fit

    @cached_property
    def posterior(self) -> Posterior:
        joint, rows = self.whole.posterior, self.one.share.rows
        edf = self.one.edf.sum() * joint.edf / self.one.joint.edf.sum()
        return Posterior(joint.mean[rows], joint.root[rows], float(edf))

    @cached_property
    def p_values(self) -> Floats:
        return self.whole.p_values[self.one.share.smooths]

    @cached_property
    def concurvity(self) -> Floats:
        return self.whole.concurvity[self.one.share.smooths]

    @cached_property
    def knot_frequencies(self) -> list[Floats]:
        return [self.whole.knot_frequencies[smooth] for smooth in self.one.share.smooths]

    @cached_property
    def knot_evidence(self) -> list[Floats]:
        return [self.whole.knot_evidence[smooth] for smooth in self.one.share.smooths]
