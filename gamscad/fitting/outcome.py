"""What a method gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gamscad._typing import Floats
from gamscad.fitting.history import Entry
from gamscad.knots.criteria import Step
from gamscad.noise.estimation import Noise
from gamscad.sandwich.scores import ScoreVariance
from gamscad.smoothing.criterion import Criterion
from gamscad.solvers.pirls import PirlsResult
from gamscad.splines.space import SplineSpec


@dataclass(frozen=True)
class Selection:
    fit: PirlsResult
    lam: Floats
    criterion: Criterion
    path: list[Step]
    offered: Sequence[SplineSpec] = ()  # under "lqa", the candidates that the rows can tell apart


@dataclass(frozen=True)
class Fit:
    selection: Selection  # on the rows as given
    searched: PirlsResult  # on the rows that the search for knots saw
    noise: Noise | None = None  # that adjusted those rows
    search_converged: bool = True
    scores: ScoreVariance | None = None  # that then priced the smoothers on the given rows
    history: Sequence[Entry] = ()
