"""Which terms have no evidence of an effect, by backward elimination.

All is done in the least-squares problem of one first fit, with its smooths integrated out.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import numpy as np

from gamscad._typing import Floats
from gamscad.fitting.loop import Loop
from gamscad.fitting.sampling import as_counted
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput
from gamscad.smoothing.design_effects import USUAL, LeftOutNoise
from gamscad.smoothing.priors import log_factor_of_a_term
from gamscad.smoothing.sweeps import KEEPS_AN_EFFECT
from gamscad.solvers.linalg import orthonormal_span, unit_columns
from gamscad.splines.spec import ZERO


def idle_terms(
    data: FitInput,
    options: FitOptions,
    terms: Mapping[str, slice | list[int]],
    smooths: Sequence[str],
    removable: Callable[[Collection[str]], Iterable[str]],
    tick: Callable[[], object],
) -> list[str]:
    """``terms`` has each one's columns, and ``removable`` says which may go after some others.

    ``smooths`` has the label of each, which its levels share.
    """
    first = Loop.of(as_counted(data, options, tick), options, tick).first()
    state, equations = first.start, first.posteriors.equations
    step, root = equations.solve()
    root, parametric = equations.expand(root), state.problem.layout.parametric
    estimates, errors = (v[parametric][1:] for v in (state.origin + equations.expand(step), root))
    # In these coordinates the estimate has unit variance, and each term is a subspace.
    lengths = np.linalg.norm(errors, axis=1).clip(1e-150)
    point = np.linalg.lstsq(errors / lengths[:, None], estimates / lengths, rcond=None)[0]
    spans = {label: _span(errors[columns].T) for label, columns in terms.items()}
    noises = dict.fromkeys(terms, first.fit.noise)
    if noise := LeftOutNoise.of(state, equations):
        for label, span in spans.items():
            noises[label] *= max(noise.ratios(root @ span, USUAL, pooled=True).item(), 1)

    def log_odds(label: str) -> float:
        along = point @ spans[label]
        return log_factor_of_a_term(along @ along / noises[label], len(along), state.problem.nobs)

    kept = {
        label
        for label, spec in zip(smooths, first.posteriors.specs, strict=True)
        if spec is not ZERO
    }
    idle = [label for label in dict.fromkeys(smooths) if label not in kept]
    while weakest := min(removable(idle), key=log_odds, default=None):
        if log_odds(weakest) >= KEEPS_AN_EFFECT:
            break
        idle.append(weakest)
        gone = spans.pop(weakest)
        spans = {label: _span(span - gone @ (gone.T @ span)) for label, span in spans.items()}
    return idle


def _span(columns: Floats) -> Floats:
    return orthonormal_span(unit_columns(columns), 1e-9)
