"""From the rows to a fit, by either method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from gamscad.families.continuous import Gaussian
from gamscad.fitting.final_fit import on_given_rows
from gamscad.fitting.history import History
from gamscad.fitting.loop import score_of, search
from gamscad.fitting.outcome import Fit
from gamscad.fitting.paper import fit_by_lqa
from gamscad.fitting.sampling import at_effective_size
from gamscad.fitting.start import start
from gamscad.options import FitOptions
from gamscad.rows.fit_input import FitInput


def estimate(data: FitInput, options: FitOptions, tick: Callable[[], object]) -> Fit:
    history = History()
    if data.is_sampled:
        straight = replace(data, family=Gaussian.default()) if data.family.is_robust else data
        data = at_effective_size(data, start(straight, options, tick))
    if options.method == "lqa":
        best = fit_by_lqa(data, options, tick)
        found = Fit(best, best.fit)
    else:
        found = search(data, options, history, tick)
        if found.noise or not data.family.is_central:
            found = _on_given_rows(found, data, options, tick)
    history.add("final fit", score_of(found.selection.fit, None, found.selection.criterion))
    return replace(found, history=history.entries)


def _on_given_rows(
    found: Fit, data: FitInput, options: FitOptions, tick: Callable[[], object]
) -> Fit:
    final, scores = on_given_rows(found.selection, data, options, tick)
    converged = final.fit.converged and found.search_converged
    final = replace(final, fit=replace(final.fit, converged=converged))
    spaces = dict(enumerate(final.fit.state.problem.layout.spaces))  # some may have lost breaks
    state = replace(found.searched.state, problem=found.searched.state.problem.with_spaces(spaces))
    return replace(
        found, selection=final, searched=replace(found.searched, state=state), scores=scores
    )
