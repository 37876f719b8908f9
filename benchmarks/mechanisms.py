"""How to switch off each mechanism of the default fit: names in gamscad, and values for them."""

from contextlib import ExitStack
from unittest import mock

import numpy as np


def nothing(*_):
    return ()


MECHANISMS = {
    "local ridge": {"smoothing.smoothers.WINDOW": np.inf},
    "longer steps for the local ridge": {"smoothing.ridge.OVERSHOOT": 1},
    "least squares on the best few knots": {"smoothing.smoothers._free_knots": nothing},
    "averaging the pilot's fits": {
        "smoothing.criterion.TEMPERATURE": 1e-3,
        "smoothing.criterion.TEMPERATURE_PER_EDF": 0,
    },
    "flatter weights for complex curves": {"smoothing.criterion.TEMPERATURE_PER_EDF": 0},
    "the even ridges' prior weight": {"smoothing.criterion.EVEN_RIDGE_ODDS": 1},
    "a lower penalty for the first free knot": {
        "smoothing.smoothers.FIRST_KNOT_REBATE": 0,
        "knots.break_search.FIRST_KNOT_REBATE": 0,
    },
    "the search for breaks": {"fitting.changes.Changes.breaks": lambda *_: None},
    "the noise model": {"fitting.changes.Changes.noise_model": lambda *_: None},
    "the noise model's variance": {"noise.estimation.VARIANCE_STEPS": 0},
    "the test of knots on few rows": {"knots.influence.HANDFUL_SHARE": -1},
    "the penalty for swings across gaps in x": {"splines.space.WIDE_CELL": 1e9},
    "the test of a line": {"smoothing.pilot.NOT_LINEAR": 0},
    "the line's head start in the score": {"smoothing.smoothers.LINE_MARGIN": 0},
    "repeated sweeps over the smooths": {"smoothing.pilot.MOST_STEPS": 1},
    "finer candidates": {"fitting.changes.split_cells": nothing},
    "finer candidates where knots crowd": {
        "knots.refinement._crowded": lambda *_: np.empty(0, int)
    },
    "five rows beyond the outer candidates": {"terms.spline.ROWS_AT_EACH_END": 1},
    "candidates spread by distance": {"splines.candidates.WIDTH_SHARE": 1e-6},
}


def without(mechanism):
    stack = ExitStack()
    for target, value in MECHANISMS.get(mechanism, {}).items():
        stack.enter_context(mock.patch(f"gamscad.{target}", value))
    return stack
