"""Write and read what a fit holds of its correlated errors."""

from __future__ import annotations

import numpy as np

from gamscad._fields import Field
from gamscad.correlation.ar1 import AR, AR1, MOST_RHO, Autoregressive
from gamscad.inference.random_effects import RandomUncertainty
from gamscad.limits import MOST_ORDER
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
            "kind": type(series).__name__,
            "rho": errors.rho,
            "later_partials": np.array(errors.partials[1:]),
            "estimated": (series.rho if isinstance(series, AR1) else series.order) is None,
        },
        "covariances": errors.covariances,
        "effects": errors.effects,
        "unit": errors.unit,
    }


def read_errors(saved: Field, spec: ModelSpec) -> ErrorFacts:
    ar1, count = saved["ar1"], len(spec.random)
    series, partials = (None, ()) if ar1.raw is None else _read_series(ar1)
    covariances = []
    for field, term in zip(saved["covariances"].items(count, count), spec.random, strict=True):
        covariances.append(field.array(len(term.names), len(term.names)))
        field.require(covariances[-1].diagonal().min() >= 0, "a covariance matrix")
    effects = saved["effects"].array(spec.random_size)
    return ErrorFacts(series, partials, covariances, effects, saved["unit"].text())


def _read_series(saved: Field) -> tuple[Autoregressive, tuple[float, ...]]:
    rho = saved["rho"].number(-MOST_RHO - 1e-9, MOST_RHO + 1e-9)
    later = saved["later_partials"].array(None, largest=MOST_RHO).tolist()
    names, is_estimated = (
        (saved["time"].text(), saved["by"].optional(Field.text)),
        saved["estimated"].flag(),
    )
    if saved["kind"].choice(("AR", "AR1")) == "AR1":
        return AR1(*names, None if is_estimated else rho), (rho,)
    saved["later_partials"].require(len(later) < MOST_ORDER, "fewer")
    return AR(*names, None if is_estimated else len(later) + 1), (rho, *later)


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
