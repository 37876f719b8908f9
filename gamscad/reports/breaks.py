"""A spline's knots, with the intervals of their places."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.reports.effects import Effects, by_level
from gamscad.reports.state import FitState
from gamscad.splines.breaks import ALPHAS, PROBABLE, Break
from gamscad.splines.spec import SplineSpec
from gamscad.terms.base import SmoothFit

BREAK_COLUMNS = [
    "term",
    "kind",
    "at",
    "ci_lower",
    "ci_upper",
    "probability",
    "change",
    "change_se",
    "pvalue",
]
KINDS = np.array(["jump", "kink", "knot", "knot"])  # by degree


def kinds_of(state: FitState, smooth: int) -> list[str]:
    """Of the knots. One on the grid is a break only if it was tested as one."""
    fit, p_values = state.fits[smooth], state.uncertainty.knot_evidence[smooth][:, 1]
    is_weighed = np.isin(np.arange(len(fit.knots)), list(fit.breaks)) | ~np.isnan(p_values)
    return np.where(is_weighed, KINDS[fit.knot_degrees], "knot").tolist()


def place_intervals(state: FitState, smooth: int, alpha: float) -> Floats:
    """A row for each knot: the limits of its place, and the probability that it is there."""
    fit, rows = state.fits[smooth], []
    for number in range(len(fit.knots)):
        if found := fit.breaks.get(number):
            rows.append([*found.interval(alpha), found.probability])
        else:
            rows.append(
                _from_chain(fit, number, state.uncertainty.knot_frequencies[smooth][:, 0], alpha)
            )
    table, weighed = np.reshape(rows, (-1, 3)), state.uncertainty.knot_evidence[smooth][:, 0]
    table[:, 2] = np.where(np.isnan(weighed), table[:, 2], weighed)
    return table


def probable_breaks(state: FitState, smooth: int) -> dict[int, Break]:
    """The free knots and the other breaks that are probable, by their numbers among the knots."""
    fit = state.fits[smooth]
    if not (fit.breaks or (fit.degree < 2 and len(fit.knots))):
        return {}
    found, weighed = dict(fit.breaks), state.uncertainty.knot_evidence[smooth][:, 0]
    for number, kind in enumerate(kinds_of(state, smooth)):
        if kind != "knot" and number not in found:
            chain = state.uncertainty.knot_frequencies[smooth][:, 0]
            lower, upper, shares = np.transpose(
                [_from_chain(fit, number, chain, a) for a in ALPHAS]
            )
            place = float(fit.space.margins[0].candidates[fit.knots[number]])
            found[number] = Break(place, fit.degree, shares[0], np.nan, lower, upper)
    found = {
        i: b if np.isnan(weighed[i]) else replace(b, probability=weighed[i])
        for i, b in sorted(found.items())
    }
    return {number: one for number, one in found.items() if one.probability > PROBABLE}


def _from_chain(fit: SmoothFit, number: int, frequencies: Floats, alpha: float) -> list[float]:
    """For a knot on the grid: where the chain has knots, among the candidates nearest to this one.

    The interval reaches to the next candidate on each side, as the knot may lie between them.
    """
    (grid,) = fit.space.margins
    here = grid.candidates[fit.knots[number]]
    places = grid.nearest_turn(grid.candidates, here)
    selected = places[[knot for i, knot in enumerate(fit.knots) if i not in fit.breaks]]
    nearest = np.abs(places - here) <= np.abs(places[:, None] - selected).min(axis=1)
    nearest[[fit.knots[i] for i in fit.breaks]] = False
    order = np.argsort(places)
    places, shares = (
        places[order],
        np.cumsum((frequencies * nearest + 1e-9 * (places == here))[order]),
    )
    low, high = np.searchsorted(shares, np.array([alpha / 2, 1 - alpha / 2]) * shares[-1])
    ends = places[[-1, 0]] + [-grid.span, grid.span] if grid.periodic else grid.edges[[0, -1]]
    padded = np.concatenate([ends[:1], places, ends[1:]])
    return [min(padded[low], here), max(padded[high + 2], here), min(shares[-1], 1.0)]


@dataclass(frozen=True)
class BreakTables:
    effects: Effects

    def breakpoints(self, term: str) -> pd.DataFrame:
        smooths = self.effects.state.find_splines(term)
        return by_level(self.effects.state, smooths, list(map(self.of_one, smooths)))

    def breaks(self, term: str | None) -> pd.DataFrame:
        state = self.effects.state
        splines = [i for i, smooth in enumerate(state.spec.smooths) if smooth.dimension == 1]
        tables = []
        for smooth in splines if term is None else state.find_splines(term):
            if any(found.degree < 2 for found in probable_breaks(state, smooth).values()):
                table = self.of_one(smooth).rename(columns={"knot": "at"})
                label = state.spec.smooths[smooth].label
                tables.append(table[table.probability > PROBABLE].assign(term=label)[BREAK_COLUMNS])
        if not tables:
            return pd.DataFrame(columns=BREAK_COLUMNS).astype(
                dict.fromkeys(BREAK_COLUMNS[2:], float)
            )
        return pd.concat(tables, ignore_index=True)

    def of_one(self, smooth: int) -> pd.DataFrame:
        state = self.effects.state
        fit, clock = state.fits[smooth], state.spec.smooths[smooth].clocks[0]
        places, changes = fit.knot_values(state.coefficients[state.layout.block(smooth)])
        lower, upper, probability = place_intervals(state, smooth, self.effects.alpha).T
        _, p_values, errors = state.uncertainty.knot_evidence[smooth].T.copy()
        for number, degree in enumerate(fit.knot_degrees):
            found = fit.breaks.get(number)
            if np.isnan(errors[number]):
                errors[number] = found.se if found else self._change_se(smooth, number)
            errors[number] /= fit.space.margins[0].span ** degree
        shown, turns = (
            {"knot": places, "ci_lower": lower, "ci_upper": upper},
            fit.space.turns(places),
        )
        table = {name: clock.from_numbers(values + turns) for name, values in shown.items()}
        kinds = np.array(kinds_of(state, smooth), dtype=object)
        return pd.DataFrame(
            table
            | {
                "probability": np.where(kinds == "knot", np.nan, probability),
                "change": changes,
                "change_se": errors,
                "pvalue": p_values,
                "kind": kinds,
            }
        ).sort_values("knot", kind="stable", ignore_index=True)

    def _change_se(self, smooth: int, number: int) -> float:
        """Of that knot's coefficient, when each plausible curve is projected on these knots."""
        state = self.effects.state
        fit, root = (
            state.fits[smooth],
            self.effects.estimate.with_root[state.layout.block(smooth), 1:],
        )
        on_grid = [i for i in range(len(fit.knots)) if i not in fit.breaks]
        spec = SplineSpec(fit.degree, fit.knots[on_grid], breaks=tuple(fit.breaks.values()))
        columns = fit.space.columns(spec)
        weights = np.tile([1, 3**-0.5, 5**-0.5, 7**-0.5], len(columns) // 4)[:, None]
        jump = fit.space.jumps(spec, columns)[on_grid.index(number)]
        return float(np.linalg.norm(jump @ np.linalg.pinv(weights * columns) @ (weights * root)))
