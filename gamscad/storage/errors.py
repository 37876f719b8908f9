"""Write and read what a fit holds of its correlated errors."""

from __future__ import annotations

import numpy as np

from gamscad._fields import Field
from gamscad.correlation.ar1 import AR1, MOST_RHO
from gamscad.inference.random_effects import RandomUncertainty
from gamscad.reports.state import ErrorFacts
from gamscad.terms.base import Json
from gamscad.terms.spec import ModelSpec


def write_errors(errors: ErrorFacts) -> Json:
    series = errors.series
    return {
        "ar1": series
        and {
            "time": series.time,
            "by": series.by,
            "rho": errors.rho,
            "estimated": series.rho is None,
        },
        "covariances": errors.covariances,
        "effects": errors.effects,
        "unit": errors.unit,
    }


def read_errors(saved: Field, spec: ModelSpec) -> ErrorFacts:
    series, rho, ar1, count = None, None, saved["ar1"], len(spec.random)
    if ar1.raw is not None:
        rho = ar1["rho"].number(-MOST_RHO - 1e-9, MOST_RHO + 1e-9)
        series = AR1(
            ar1["time"].text(),
            ar1["by"].optional(Field.text),
            None if ar1["estimated"].flag() else rho,
        )
    covariances = []
    for field, term in zip(saved["covariances"].items(count, count), spec.random, strict=True):
        covariances.append(field.array(len(term.names), len(term.names)))
        field.require(covariances[-1].diagonal().min() >= 0, "a covariance matrix")
    effects = saved["effects"].array(spec.random_size)
    return ErrorFacts(series, rho, covariances, effects, saved["unit"].text())


def write_uncertainty(random: RandomUncertainty) -> Json:
    from scipy import sparse

    lower = sparse.tril(random.conditional).tocoo()
    return {
        "conditional": np.array([lower.row, lower.col, lower.data], dtype=float),
        "loadings": random.loadings,
        "axes": random.axes,
        "sd_limits": random.sd_limits,
    }


def read_uncertainty(saved: Field, spec: ModelSpec, columns: int) -> RandomUncertainty:
    """``columns`` is the width of the posterior's root."""
    from scipy import sparse

    size, entries = spec.random_size, saved["conditional"].array(3, None)
    saved["conditional"].require(
        np.all((entries[:2] >= 0) & (entries[:2] < size)), "entries of a matrix"
    )
    lower = sparse.csr_array((entries[2], tuple(entries[:2].astype(np.intp))), (size, size))
    axes = saved["axes"].array(None, columns)
    return RandomUncertainty(
        sparse.csr_array(lower + sparse.tril(lower, -1).T),
        saved["loadings"].array(size, len(axes)),
        axes,
        saved["sd_limits"].array(sum(len(term.component_names) for term in spec.random) + 1, 2),
    )
