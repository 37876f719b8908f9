"""From the rows to a fit, by either method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.families.continuous import Gaussian
from gamscad.fitting.final_fit import on_given_rows
from gamscad.fitting.loop import search
from gamscad.fitting.outcome import Fit
from gamscad.fitting.paper import fit_by_lqa
from gamscad.fitting.start import start
from gamscad.noise.sampling import at_effective_size
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput


def estimate(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Fit:
    if data.is_sampled:
        straight = replace(data, family=Gaussian.default()) if data.family.is_robust else data
        data = at_effective_size(data, start(straight, options))
    if options.method == "lqa":
        best = fit_by_lqa(data, options, tick)
        return Fit(best, best.fit)
    found = search(data, options, tick)
    if found.noise is None and data.family.is_central:  # the search saw the rows as given
        return found
    final, scores = on_given_rows(found.selection, data, options, tick)
    spaces = dict(enumerate(final.fit.state.problem.layout.spaces))  # some may have lost breaks
    state = replace(found.searched.state, problem=found.searched.state.problem.with_spaces(spaces))
    return replace(
        found, selection=final, searched=replace(found.searched, state=state), scores=scores
    )
