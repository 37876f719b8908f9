"""What a method gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gamscad._typing import Floats
from gamscad.fitting.history import Entry
from gamscad.knots.criteria import Step
from gamscad.smoothing.posterior import SmoothPosterior
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.spec import SplineSpec


@dataclass(frozen=True)
class Selection:
    fit: PirlsResult
    lam: Floats
    gamma: float
    path: list[Step]
    offered: Sequence[SplineSpec] = ()  # under "lqa", the candidates that the rows can tell apart


@dataclass(frozen=True)
class Fit:
    selection: Selection
    smoothed: PirlsResult  # before SCAD, with each smooth at its posterior mean
    posteriors: Mapping[int, SmoothPosterior] = field(default_factory=dict)
    history: Sequence[Entry] = ()

    @property
    def smoothed_specs(self) -> list[SplineSpec]:
        """For the final fit's problem. A robust loss changes its units when it is tuned again."""
        fit = self.selection.fit
        factor = fit.noise / self.smoothed.noise if fit.state.family.is_robust else 1
        return [spec.with_penalty(factor) for spec in self.smoothed.specs]
