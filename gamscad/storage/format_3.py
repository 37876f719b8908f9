"""Turn the content of a file of format 3, as gamscad 0.3.0 wrote it, into that of format 4.

This reads the old keys only. What it gives is checked like any other file.
"""

from __future__ import annotations

import numpy as np

from gamscad._fields import Field, encode


def upgrade(saved: Field) -> Field:
    return Field(_upgraded(saved) | {"dispersion": saved["dispersion"].optional(_upgraded)})


def _upgraded(saved: Field) -> dict[str, object]:
    return saved.with_keys(
        survival=saved["survival"].optional(_survival),
        clusters=saved["clusters"].optional(lambda f: f.with_keys(unseen=None)),
        terms=list(map(_term, saved["terms"].items())),
        omissions=[],
        shares=[],
        others=[],
        survey=None,
        errors=saved["errors"].with_keys(ar1=saved["errors"]["ar1"].optional(_series)),
        family=saved["family"].with_keys(censored=None, cause=None),
        warnings=[],
        uncertainty=saved["uncertainty"].with_keys(term_moments=None),
        expanded=None,
        preparation={"fills": [], "pools": [], "history": None},
    )


def _series(saved: Field) -> dict[str, object]:
    return saved.with_keys(kind="AR1", later_partials=encode(np.empty(0)))


def _term(saved: Field) -> dict[str, object]:
    if saved["kind"].raw != "random":
        return saved.with_keys(centiles=None, dropped=[])
    parts = [
        [term.with_keys(dropped=[]) for term in part.items()] for part in saved["parts"].items()
    ]
    return saved.with_keys(parts=parts)


def _survival(saved: Field) -> dict[str, object]:
    hazards = saved["hazards"].array(None)
    saved["hazards"].require(np.all(hazards >= 0), "without negative values")
    hazards = hazards.clip(1e-150)
    variances = (
        np.minimum(saved["variances"].array(len(hazards)) / hazards, 1e50 * hazards) / hazards
    )
    return saved.with_keys(
        log_hazards=encode(np.log(hazards)),
        variances=encode(variances),
        tolerance=0.0,
        null_llf=encode(np.nan),
    )
