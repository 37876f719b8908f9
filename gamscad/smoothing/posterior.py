"""The posterior of one smooth, with the other terms integrated out.

It averages over no bend and over the ridges of `members.py`, each by its marginal likelihood. The
average is turned back into one Gaussian prior, so that the joint fit stays one penalised system.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.smoothing import priors
from gamscad.smoothing.likelihood import Likelihood
from gamscad.smoothing.members import NEGLIGIBLE, EvenRidges, Member, log_sum
from gamscad.smoothing.tensor_ridges import tensor_ridges
from gamscad.solvers.constraints import project
from gamscad.solvers.linalg import column_lengths, whitener
from gamscad.solvers.normal_equations import PartialProblem
from gamscad.splines.shapes import inequalities
from gamscad.splines.spec import SplineSpec

NoiseAlong = Callable[[Floats], float]  # the sandwich's variance along a curve, over the model's
LEAST_LOCAL_EDF = 1.5  # with less, a ridge has no bends for its variance to follow


class SmoothPosterior:
    """Of what a smooth adds to its straight line and its breaks."""

    def __init__(
        self,
        partial: PartialProblem,
        likelihood: Likelihood,
        noise_along: NoiseAlong | None = None,
        breaks: Floats | None = None,
        only_even: bool = False,
    ) -> None:
        """``breaks`` are orthonormal columns beyond the line, of breaks that the space lacks."""
        term_gram, space = partial.term_gram, partial.term_gram.space
        self.whole, self.likelihood, self._noise_along = partial, likelihood, noise_along
        self.curved = partial.beyond(term_gram.line)
        self.curved = self.curved if breaks is None else self.curved.without(breaks)
        self.ridges = [EvenRidges(self.curved, b, likelihood) for b in priors.bends(term_gram)]
        self.ridges = [ridges for ridges in self.ridges if len(ridges.lengths)]
        line = priors.LINE if breaks is None and not space.straight.breaks else priors.BROKEN_LINE
        attainable = max((ridges.attainable for ridges in self.ridges), default=1)
        self.line_prior = min(line / (line + (1 - line) * attainable), 1 - NEGLIGIBLE)
        if only_even:
            weighed = [(1.0, ridges.member) for ridges in self.ridges]
        else:
            weighed = [pair for ridges in self.ridges for pair in self._even_and_local(ridges)]
        weighed += [(1.0, member) for member in tensor_ridges(self.curved, likelihood)]
        self.members, total = [member for _, member in weighed], sum(share for share, _ in weighed)
        curves = [np.log((1 - self.line_prior) * s / total) + m.log_evidence for s, m in weighed]
        logs = np.array([np.log(self.line_prior if weighed else 1), *curves])
        self.log_evidence = log_sum(logs)  # against the straight line
        weights = np.exp(logs - self.log_evidence)
        weights[weights < NEGLIGIBLE] = 0
        self.line_weight, *self.weights = (weights / weights.sum()).tolist()

    @property
    def log_evidence_if_even(self) -> float:
        share = (1 - self.line_prior) / max(len(self.ridges), 1)
        logs = [np.log(share) + ridges.log_evidence for ridges in self.ridges]
        return log_sum(np.array([np.log(self.line_prior), *logs]))

    def _even_and_local(self, ridges: EvenRidges) -> list[tuple[float, Member]]:
        """With their shares of the prior."""
        even, z = ridges.member, self.curved.z
        if ridges.edf[ridges.best] < LEAST_LOCAL_EDF or len(ridges.lengths) <= ridges.bends.whole:
            return [(1.0, even)]
        local = ridges.local()
        left = [self.curved.rss - float(fit @ (2 * z - fit)) for fit in (even.fit(z), local.fit(z))]
        closer = self.likelihood.log_ratio(left[0], left[0] - left[1])
        if self._noise_along and closer > 1 and local.log_evidence > even.log_evidence - 1:
            # A closer fit counts for less where the noise is greater, as it is at an outlier.
            ratio = self._noise_along(local.mean(z) - even.mean(z)) / self.likelihood.tempering
            loss = closer * (1 - 1 / max(ratio, 1))
            local = replace(local, log_evidence=local.log_evidence - loss)
        return [(1 - priors.LOCAL, even), (priors.LOCAL, local)]

    @cached_property
    def _average(self) -> tuple[Floats, Floats, Floats]:
        """The root and the curves of the mean covariance, along the axes of its smoother; and the
        curves that the rows hardly see.
        """
        none = self.curved.term_gram.line[:, :0]
        roots, curves, unseen = [np.empty((len(self.curved.z), 0))], [none], [none]
        for weight, member in zip(self.weights, self.members, strict=True):
            if weight:
                root, own, rest = _principal(member.root, member.curves, NEGLIGIBLE / 10 / weight)
                for parts, part in ((roots, root), (curves, own), (unseen, rest)):
                    parts.append(np.sqrt(weight) * part)
        root, modes, rest = _principal(np.hstack(roots), np.hstack(curves), NEGLIGIBLE)
        return root, modes, np.hstack([*unseen, rest])

    @cached_property
    def kept(self) -> Floats:
        """The degrees of freedom along each mode."""
        return np.minimum(column_lengths(self._average[0]) ** 2, 1)

    @cached_property
    def spec(self) -> SplineSpec:
        """The Gaussian prior whose posterior has the mean and the mean covariance of this one."""
        return self.curved.term_gram.ridge_spec(self._average[1], self.kept, least=0)

    @property
    def complexity(self) -> float:
        """What -2 log evidence has beside the fall in the penalised sum of squares."""
        along = self.curved.z @ self._average[0]
        return 2 * (self.likelihood.log_ratio(self.curved.rss, along @ along) - self.log_evidence)

    @property
    def log_evidence_of_an_effect(self) -> float:
        """Against a smooth that is zero. Its line has the prior of a parametric term."""
        gain, rows = self.whole.rss - self.curved.rss, self.likelihood.problem.nobs
        count = self.curved.taken.shape[1] - self.whole.taken.shape[1]
        chi_square = 2 * self.likelihood.log_ratio(self.whole.rss, gain)
        return self.log_evidence + priors.log_factor_of_a_term(chi_square, count, rows)

    @cached_property
    def fitted(self) -> Floats:
        """The mean in the partial problem; under a constraint, the nearest curve that has it."""
        (root, modes, _), term_gram = self._average, self.curved.term_gram
        point = self.curved.z @ root
        if not (term_gram.space.shapes and len(point)):
            return root @ point
        design = self.whole.design(term_gram.line)
        white = whitener(design.T @ design).T
        line, frame = term_gram.line @ white, design @ white
        curves = np.hstack([line, modes - line @ (frame.T @ self.whole.design(modes))])
        cone = inequalities(term_gram.space.margins[0], term_gram.space.shapes, curves)
        return root @ project(cone, np.append(self.whole.z @ frame, point))[0][line.shape[1] :]

    def shrinkage(self, span: Floats) -> Floats:
        """The quadratic penalty under which a fit within ``span`` shrinks as the average does."""
        within = span.T @ self._average[0]
        kept, axes = np.linalg.eigh(within @ within.T)
        return self.curved.functionals(span @ axes * np.sqrt(1 / kept.clip(1e-6, 1) - 1))

    def spread(self) -> Floats:
        """A root of the covariance that `spec` lacks, which is mostly that between the members."""
        z, (root, modes, unseen) = self.curved.z, self._average
        mean, noise = (
            modes @ (z @ root),
            self.likelihood.noise(self.curved.rss - np.sum((z @ root) ** 2)),
        )
        parts = [np.sqrt(noise) * unseen, -np.sqrt(self.line_weight) * mean[:, None]]
        of_strengths = {id(ridges.member): ridges.spread for ridges in self.ridges}
        for weight, member in zip(self.weights, self.members, strict=True):
            if weight:
                own = [
                    member.mean(z)[:, None] - mean[:, None],
                    of_strengths.get(id(member), modes[:, :0]),
                ]
                parts.append(np.sqrt(weight) * np.hstack(own))
        return np.hstack(parts)

    @property
    def edf_by_cell(self) -> Floats:
        term_gram = self.curved.term_gram
        squares = term_gram.pseudo_rows(self._average[1]) ** 2
        by_row = squares @ (self.kept / squares.sum(axis=0))
        return np.bincount(term_gram.row_cells, by_row, term_gram.space.margins[0].cells).astype(
            float
        )


def _principal(root: Floats, curves: Floats, least: float) -> tuple[Floats, Floats, Floats]:
    """Both along the axes of ``root`` with squared lengths above ``least``; and other curves."""
    squares, axes = np.linalg.eigh(root.T @ root)
    used = squares > least
    return root @ axes[:, used], curves @ axes[:, used], curves @ axes[:, ~used]
