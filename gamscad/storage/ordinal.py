"""What a saved ordinal model holds beyond other models."""

from __future__ import annotations

import numpy as np

from gamscad._fields import Field
from gamscad.families.base import Family
from gamscad.inference.cutpoints import CutpointErrors
from gamscad.terms.base import Json


def write_cutpoints(errors: CutpointErrors) -> Json:
    return {"mean": errors.mean, "loadings": errors.loadings, "rest": errors.rest}


def read_cutpoints(saved: Field, family: Family, root_columns: int) -> CutpointErrors | None:
    if not len(family.cutpoints):
        saved.require(saved.raw is None, "null")
        return None
    count = len(family.cutpoints)
    mean = saved["mean"].array(count, largest=1e15)
    saved["mean"].require(np.all(np.diff(mean) >= 0), "rising")
    return CutpointErrors(
        mean, saved["loadings"].array(count, root_columns), saved["rest"].array(count, count - 1)
    )
