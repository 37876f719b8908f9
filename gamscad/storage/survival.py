"""What a saved Cox model holds beyond other models."""

from __future__ import annotations

import numpy as np

from gamscad._fields import Field
from gamscad.data.clock import MOST_DAYS, Clock
from gamscad.inference.survival import Baseline, FollowUp, StoredSurvival, Survival
from gamscad.terms.base import Json
from gamscad.terms.spec import ModelSpec


def write_survival(survival: Survival) -> Json:
    follow_up, baseline = survival.follow_up, survival.baseline
    return {
        "kind": follow_up.clock.kind,
        "levels": follow_up.strata,
        "events": follow_up.events,
        "longest": follow_up.longest,
        "tolerance": follow_up.tolerance,
        "null_llf": follow_up.null_llf,
        "times": baseline.times,
        "strata": baseline.strata,
        "log_hazards": baseline.log_hazards,
        "variances": baseline.variances,
        "nodes": baseline.nodes,
        "means": baseline.means,
        "concordance": survival.concordance,
        "proportional_hazards": survival.proportional_hazards,
    }


def read_survival(saved: Field, spec: ModelSpec, root_columns: int) -> StoredSurvival:
    clock, width = Clock(saved["kind"].choice(("numbers", "durations"))), len(spec.formula.strata)
    levels = [
        [item.value() for item in key.items(width, width)] for key in saved["levels"].items(1)
    ]
    plain = all(isinstance(level, str | int | float) for key in levels for level in key)
    saved["levels"].require(plain, "a list of the strata's levels")
    longest = saved["longest"].number(0, 1e150 if clock.kind == "numbers" else MOST_DAYS)
    times, nodes = saved["times"].array(None, largest=longest), saved["nodes"].array(None)
    strata, hazards, variances = (
        saved[key].array(len(times)) for key in ("strata", "log_hazards", "variances")
    )
    saved["nodes"].require(len(nodes) and len(times) and np.all(np.diff(nodes) > 0), "rising")
    saved.require(min(times.min(), variances.min()) >= 0, "without negative values")
    saved["strata"].require(np.all(np.diff(strata) >= 0), "in order")
    tests = saved["proportional_hazards"].array(None, 2, largest=1e15)
    saved["proportional_hazards"].require(len(tests) - len(spec.term_labels) in (0, 1), "by term")
    return StoredSurvival(
        FollowUp(
            clock,
            levels,
            saved["events"].number(1e-300),
            longest,
            saved["tolerance"].number(0),
            saved["null_llf"].number(nan=True),
        ),
        Baseline(
            times,
            strata,
            hazards,
            variances,
            nodes,
            saved["means"].array(len(nodes), root_columns + 1),
        ),
        saved["concordance"].number(-1e-9, 1 + 1e-9, nan=True),
        tests,
    )
