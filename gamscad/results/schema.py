"""Format 1 of a saved model. Files in this format must open in every later release.

The formula's text is the only code in a file. Terms refer to its expressions by name, so nothing
can be evaluated that `gamscad.design.safety` has not seen.
"""

from __future__ import annotations

import base64
from collections.abc import Mapping
from dataclasses import asdict
from datetime import tzinfo
from typing import Any

import numpy as np

from gamscad._typing import Floats
from gamscad.design import names, safety
from gamscad.design.clock import Clock
from gamscad.design.context import freeze
from gamscad.design.design import Design
from gamscad.design.dtypes import ColumnType, zone_called, zone_name
from gamscad.design.expressions import Expression, Scope
from gamscad.design.formula import parse
from gamscad.design.parametric import Coding, ParametricTerm
from gamscad.design.smooths import SmoothTerm
from gamscad.errors import StorageError, listing
from gamscad.fitting.families import Family
from gamscad.fitting.moments import Layout
from gamscad.fitting.statistics import Statistics
from gamscad.fitting.tuning import Step
from gamscad.inference.averaging import Posterior
from gamscad.inference.evidence import StoredEvidence
from gamscad.results import format_1
from gamscad.results.record import Curve, Record, Settings
from gamscad.splines.grid import Grid

Json = dict[str, Any]


def dump(record: Record) -> Json:
    design = _dump_design(record.design)  # first, as it may refuse
    evidence = record.evidence
    return design | _encode(
        {
            "family": asdict(record.family),
            "settings": asdict(record.settings),
            "statistics": asdict(record.statistics),
            "converged": record.converged,
            "missing_rows": record.missing_rows,
            "shift": record.layout.shift,
            "grids": [asdict(grid) for grid in record.layout.grids],
            "coefficients": record.coefficients,
            "curves": [asdict(curve) | {"knots": curve.knots.tolist()} for curve in record.curves],
            "path": [asdict(step) for step in record.path],
            "posterior": asdict(evidence.posterior),
            "averaged": evidence.averaged,
            "p_values": evidence.p_values,
            "concurvity": evidence.concurvity,
            "knot_frequencies": evidence.knot_frequencies,
            "term_covariance": evidence.term_covariance,
        }
    )


def restore(content: Json, context: Mapping[str, Any]) -> Record:
    saved = _decode(content)
    if saved["format_version"] == 1:
        saved = format_1.upgrade(saved)
    record = Record(
        design=_restore_design(saved, context),
        family=Family(**saved["family"]),
        settings=Settings(**saved["settings"]),
        layout=Layout(saved["shift"], [Grid(**grid) for grid in saved["grids"]]),
        coefficients=saved["coefficients"],
        curves=[
            Curve(**c | {"knots": np.array(c["knots"], dtype=np.intp)}) for c in saved["curves"]
        ],
        statistics=Statistics(**saved["statistics"]),
        path=[Step(**step) for step in saved["path"]],
        converged=saved["converged"],
        missing_rows=saved["missing_rows"],
        evidence=StoredEvidence(
            Posterior(**saved["posterior"]),
            tuple(saved["averaged"]),
            saved["p_values"],
            saved["concurvity"],
            saved["knot_frequencies"],
            saved["term_covariance"],
        ),
    )
    layout, posterior = record.layout, record.evidence.posterior
    sizes = {layout.size, len(record.coefficients), len(posterior.mean), len(posterior.root)}
    counts = {len(layout.grids), len(record.curves), len(record.design.smooths)}
    if (
        len(sizes) > 1
        or len(counts) > 1
        or len(layout.shift) != len(record.design.parametric_names)
    ):
        raise ValueError("its parts differ in size")
    return record


def _tenth_power(x: Any) -> Any:
    """What ``exp10`` computed in gamscad 0.1.0, and so what its models were fitted with."""
    return np.power(x, 10)


def _zone_name(zone: tzinfo | None) -> str | None:
    if zone is not None and zone_name(zone) is None:
        raise StorageError(
            f"The time zone {zone} has no name to save it by. Convert the column to a named zone "
            "with .dt.tz_convert('Europe/Paris') or the like, and fit again."
        )
    return None if zone is None else zone_name(zone)


def _with_zone(saved: Json) -> Json:
    return saved | {"zone": saved["zone"] and zone_called(saved["zone"])}


def _name(expression: Expression | None) -> str | None:
    return None if expression is None else names.as_written(expression.code)


def _dump_design(design: Design) -> Json:
    formula = design.formula
    used = {name for e in (formula.response, *formula.predictors) for name in e.free_names()}
    context = {
        name: value for name, value in design.scope.own_names().items() if name in used - {"np"}
    }
    old_exp10 = design.scope.context.get("exp10") is _tenth_power
    if old_exp10:
        del context["exp10"]
    safety.check_formula(formula, context)
    return _encode(
        {
            "formula": formula.text,
            "columns": formula.mentioned,
            "constants": {name: value for name, value in context.items() if not callable(value)},
            "functions": [name for name, value in context.items() if callable(value)],
            "exp10_is_tenth_power": old_exp10,
            "transform_state": design.scope.state,
            "types": {
                name: vars(kind) | {"zone": _zone_name(kind.zone)}
                for name, kind in design.types.items()
            },
            "ranges": design.ranges,
            "response_labels": design.response_labels,
            "parametric": [
                vars(term)
                | {
                    "blocks": [
                        [vars(c) | {"expression": _name(c.expression)} for c in block]
                        for block in term.blocks
                    ]
                }
                for term in design.parametric
            ],
            "smooths": [
                vars(term)
                | {
                    "x": _name(term.x),
                    "by": _name(term.by),
                    "clock": {"kind": term.clock.kind, "zone": _zone_name(term.clock.zone)},
                }
                for term in design.smooths
            ],
        }
    )


def _restore_design(saved: Json, context: Mapping[str, Any]) -> Design:
    formula = parse(saved["formula"], saved["columns"])
    safety.check_formula(formula, [*saved["constants"], *saved["functions"]])
    if absent := [name for name in saved["functions"] if name not in context]:
        raise StorageError(
            f"The formula calls your own {listing(absent)}, and a file holds no code. "
            f"Use load(path, context={{{absent[0]!r}: {absent[0]}}})."
        )
    named = {_name(expression): expression for expression in formula.predictors}
    parametric = [
        ParametricTerm(
            **term
            | {
                "blocks": [
                    [Coding(**c | {"expression": named[c["expression"]]}) for c in block]
                    for block in term["blocks"]
                ]
            }
        )
        for term in saved["parametric"]
    ]
    smooths = [
        SmoothTerm(
            **term
            | {
                "x": named[term["x"]],
                "by": term["by"] and named[term["by"]],
                "clock": Clock(**_with_zone(term["clock"])),
            }
        )
        for term in saved["smooths"]
    ]
    functions = {name: freeze(context[name]) for name in saved["functions"]}
    if saved["exp10_is_tenth_power"]:
        functions["exp10"] = _tenth_power
    types = {name: ColumnType(**_with_zone(kind)) for name, kind in saved["types"].items()}
    scope = Scope(saved["constants"] | functions, saved["transform_state"], types, from_file=True)
    return Design(
        formula,
        scope,
        saved["ranges"],
        saved["response_labels"],
        parametric,
        smooths,
    )


def _encode(value: Any) -> Any:
    """Plain JSON, with a one-key object for each thing that JSON lacks."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        data = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"$float64": [list(value.shape), data]}
    if isinstance(value, np.ndarray | np.generic):
        return _encode(value.tolist())
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _encode(item) for key, item in value.items()}
        return {"$pairs": _encode(list(value.items()))}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"$float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise StorageError(
        f"The formula uses a {type(value).__name__}, which cannot be saved. Use a number or a "
        "list there, or compute that column before the fit."
    )


def _decode(value: Any) -> Any:
    match value:
        case {"$float64": [shape, data]}:
            array: Floats = np.frombuffer(base64.b64decode(data, validate=True), dtype="<f8")
            return array.astype(float).reshape(shape)
        case {"$pairs": pairs}:
            return dict(_decode(pairs))
        case {"$float": text}:
            return float(text)
        case dict():
            return {key: _decode(item) for key, item in value.items()}
        case list():
            return [_decode(item) for item in value]
    return value
