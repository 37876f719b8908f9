"""Some rows' hazards through time, and the errors of what is made from them.

Time is cut into steps, in which a row has the hazard a_s for each cause. The gradient of a survival
probability, an incidence or a restricted mean at time t by log a_s has one form: U_s - F_t a_s for
the steps up to t, and 0 after.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.tables import Columns
from gamscad.inference.survival import Baseline
from gamscad.reports.estimate import Estimate
from gamscad.reports.prediction import Predictor
from gamscad.reports.random import other_variances, shared_errors
from gamscad.splines.candidates import thin_evenly
from gamscad.splines.design_rows import DesignRows, Inputs
from gamscad.terms.time_varying import TimeVaryingTerm

# Every event time is a step while the rows times the steps stay below the first number.
VALUES_IN_ALL, FEWEST_STEPS, MOST_STEPS = 20_000_000, 200, 4000
MOST_LOG_HAZARD = 200


def baseline_of(estimate: Estimate) -> Baseline:
    assert estimate.state.survival is not None
    return estimate.state.survival.baseline


def step_ends(
    causes: Sequence[Estimate], stratum: int, at: Floats, rows: int, finely: bool
) -> Floats:
    """One cause with proportional hazards needs no steps but those that end ``at`` the times."""
    if not (finely or len(causes) > 1 or causes[0].state.spec.in_follow_up):
        return np.unique(at)
    times = np.unique(
        np.concatenate([b.times[b.strata == stratum] for b in map(baseline_of, causes)])
    )
    count = int(np.clip(VALUES_IN_ALL / max(rows, 1), FEWEST_STEPS, MOST_STEPS))
    return np.union1d(thin_evenly(times[times <= at.max(initial=0)], count), at)


class Steps(NamedTuple):
    """Of one cause's baseline hazard in one stratum."""

    logs: Floats
    variances: Floats  # of those, with the coefficients held
    means: Floats  # of the errors of those at risk
    times: Floats  # the mean time of each step's events, by their hazard
    curves: Floats  # each tv() at those times, and then a root of its errors

    @classmethod
    def of(cls, estimate: Estimate, stratum: int, ends: Floats) -> Steps:
        baseline, state = baseline_of(estimate), estimate.state
        first, stop = np.searchsorted(baseline.strata, [stratum, stratum + 1])
        own_times, own_logs = baseline.times[first:stop], baseline.log_hazards[first:stop]
        last = first + np.searchsorted(own_times, ends, side="right") - 1
        logs = np.where(last >= first, baseline.log_hazards[last], -np.inf)
        has_events = np.diff(last, prepend=first - 1) > 0
        with np.errstate(invalid="ignore"):  # before the first event
            share = np.where(has_events, -np.expm1(np.append(-np.inf, logs[:-1]) - logs), 0)
        inverse = np.divide(1, share, out=np.zeros(len(ends)), where=share > 0)

        def of_steps(so_far: Floats, power: int) -> Floats:
            return (so_far - np.roll(so_far, 1, axis=-1) * (1 - share) ** power) * inverse**power

        means = np.array([np.interp(last, baseline.nodes, column) for column in baseline.means.T])
        sizes = np.diff(np.exp(own_logs - own_logs.max(initial=-np.inf)), prepend=0)
        places = np.searchsorted(ends, own_times)
        total, moment = (
            np.bincount(places, v, len(ends) + 1)[:-1] for v in (sizes, sizes * own_times)
        )
        times = np.divide(moment, total, out=ends.copy(), where=total > 0)
        # Rounding error must not carry an event past a jump that lies at its time.
        times = np.where(np.diff(last, prepend=first - 1) == 1, baseline.times[last], times)
        curves = [
            state.fits[i].space.evaluate(estimate.with_root[state.layout.block(i)], [times])
            for i in state.spec.in_follow_up
        ]
        return cls(
            np.where(share > 0, logs + np.log(share.clip(1e-300)), -np.inf),
            of_steps(baseline.variances[last], 2),
            of_steps(means, 1).T,
            times,
            np.reshape(curves, (len(curves), len(ends), estimate.with_root.shape[1])),
        )


class Risks(NamedTuple):
    """Some rows' log hazard ratios for one cause. A row with a missing value has NaN."""

    eta: Floats  # without any tv()
    root: Floats  # of its errors
    z: Floats  # what multiplies each tv()
    variances: Floats  # of the rows' frailties, given the other terms

    @classmethod
    def of(cls, estimate: Estimate, predictor: Predictor, columns: Columns) -> Risks:
        state, varying = estimate.state, estimate.state.spec.in_follow_up

        def compute(design: DesignRows, inputs: Inputs) -> Floats:
            if varying:
                by = [0.0 * one if i in varying else one for i, one in enumerate(inputs.by)]
                design = DesignRows.of(predictor.layout, replace(inputs, by=by))
            root, variances = design.sparse() @ estimate.with_root[:, 1:], 0 * inputs.offset
            if predictor.spec.random:
                root -= shared_errors(state, inputs.random, root.shape[1])
                variances = other_variances(state, inputs.random, inputs.unseen.toarray())
            z = [inputs.by[i] for i in varying]
            return np.column_stack([predictor.linear_of(design, inputs), variances, *z, root])

        width = 1 + len(varying) + estimate.with_root.shape[1]
        values = predictor.aligned(columns, "linear", compute, width)[0]
        return cls(
            values[:, 0],
            values[:, 2 + len(varying) :],
            values[:, 2 : 2 + len(varying)],
            values[:, 1],
        )

    def take(self, rows: Any) -> Risks:
        return Risks(*(values[rows] for values in self))


def at_entry(estimate: Estimate, random: bool) -> Predictor:
    """For rows that have no time of follow-up."""
    predictor = estimate.predictor.with_random(random)
    spec, spaces = predictor.spec, predictor.layout.spaces
    smooths = [
        replace(term, held_at=space.margins[0].edges[0])
        if isinstance(term, TimeVaryingTerm)
        else term
        for term, space in zip(spec.smooths, spaces, strict=True)
    ]
    return replace(
        predictor, spec=replace(spec, formula=spec.formula.without_time, smooths=smooths)
    )


@dataclass(frozen=True)
class Course:
    """Of one cause, for rows of one stratum."""

    risks: Risks
    steps: Steps

    @cached_property
    def hazards(self) -> Floats:
        logs = self.risks.eta[:, None] + self.steps.logs + self.risks.z @ self.steps.curves[:, :, 0]
        return np.exp(logs.clip(max=MOST_LOG_HAZARD))

    def root(self, gradients: Floats, part: slice) -> Floats:
        """Of the errors that come from the coefficients, for these gradients by some steps."""
        root = gradients.sum(axis=1)[:, None] * self.risks.root - gradients @ self.steps.means[part]
        for z, curve in zip(self.risks.z.T, self.steps.curves, strict=True):
            root += z[:, None] * (gradients @ curve[part, 1:])
        return root


class Quantity(NamedTuple):
    values: Floats  # by row, at the end of each step
    direct: Sequence[Floats]  # U, for each cause
    factors: Floats  # F


Measure = Callable[[Sequence[Course], Floats], Quantity]  # of the causes and the steps' ends


def cumulative_hazard(causes: Sequence[Course], ends: Floats) -> Quantity:
    total = np.cumsum(np.sum([one.hazards for one in causes], axis=0), axis=1)
    return Quantity(total, [one.hazards for one in causes], 0 * total)


def survival(causes: Sequence[Course], ends: Floats) -> Quantity:
    alive = np.exp(-cumulative_hazard(causes, ends).values)
    return Quantity(alive, [0 * alive] * len(causes), alive)


def _around_steps(causes: Sequence[Course], ends: Floats) -> tuple[Floats, Floats]:
    """The survival before each step, and after it."""
    after = survival(causes, ends).values
    return np.column_stack([np.ones(len(after)), after[:, :-1]]), after


def incidence(cause: int, causes: Sequence[Course], ends: Floats) -> Quantity:
    """A step's events are shared among the causes by their hazards, as in R's ``survfit``."""
    (before, after), own = _around_steps(causes, ends), causes[cause].hazards
    total = np.sum([one.hazards for one in causes], axis=0).clip(1e-300)
    fall = before * -np.expm1(-total) / total
    values = np.cumsum(own * fall, axis=1)
    shared = values + own / total * (after - fall)
    direct = [one.hazards * (shared + fall * (i == cause)) for i, one in enumerate(causes)]
    return Quantity(values, direct, values)


def restricted_mean(causes: Sequence[Course], ends: Floats) -> Quantity:
    before, after = _around_steps(causes, ends)
    has_events = np.array([np.isfinite(one.steps.logs) for one in causes])
    times = np.sum([one.steps.times for one in causes] * has_events, axis=0)
    times = np.where(has_events.any(axis=0), times / has_events.sum(axis=0).clip(1), ends)
    later = after * (ends - times)
    areas = np.cumsum(before * (times - np.append(0, ends[:-1])) + later, axis=1)
    return Quantity(areas, [one.hazards * (areas - later) for one in causes], areas)


def errors(causes: Sequence[Course], quantity: Quantity, stops: Sequence[int]) -> Floats:
    """By row, after each of these rising numbers of steps. The causes' errors are independent."""
    pairs = zip(causes, quantity.direct, strict=True)
    variances = [list(_variances(one, direct, quantity.factors, stops)) for one, direct in pairs]
    return np.sqrt(np.sum(variances, axis=0).clip(0)).T


def _variances(
    course: Course, direct: Floats, factors: Floats, stops: Sequence[int]
) -> Iterator[Floats]:
    """The sums over the steps for U and for a are carried on from one time to the next."""
    both, roots, totals, squares = np.array([direct, course.hazards]), np.zeros((2, 1, 1)), 0, 0
    for part in map(slice, [0, *stops], stops):
        new = both[:, :, part]
        roots = roots + np.array([course.root(gradients, part) for gradients in new])
        totals = totals + new.sum(axis=2)
        squares = squares + np.einsum("irs,jrs,s->ijr", new, new, course.steps.variances[part])
        weights = np.array([np.ones(len(factors)), -factors[:, part.stop - 1]])
        yield (
            np.sum(np.einsum("ir,irc->rc", weights, roots) ** 2, axis=1)
            + np.einsum("ir,jr,ijr->r", weights, weights, squares)
            + np.sum(weights * totals, axis=0) ** 2 * course.risks.variances
        )
