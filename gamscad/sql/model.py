"""The terms of a fit added up, and passed through its link."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.errors import InputError, listing
from gamscad.families.base import Family
from gamscad.families.links import Link
from gamscad.formula.expressions import Expression
from gamscad.reports.prediction import Predictor
from gamscad.reports.several import JointPredictor
from gamscad.sql import literals, pieces
from gamscad.sql.expressions import Translator
from gamscad.sql.literals import case, number
from gamscad.terms.lags import LagTerm
from gamscad.terms.parametric import Coding, ParametricTerm
from gamscad.terms.random import RandomTerm

MEANS = {
    "Identity": "{}",
    "Log": "EXP({})",
    "LogC": "1 - EXP({})",
    "Logit": "1 / (1 + EXP(0 - {}))",
    "CLogLog": "1 - EXP(0 - EXP({}))",
    "LogLog": "EXP(0 - EXP(0 - {}))",
    "Cauchy": "0.5e0 + ATAN({}) / PI()",
    "Sqrt": "POWER({}, 2)",
    "InversePower": "1 / {}",
    "InverseSquared": "1 / SQRT({})",
}


def to_sql(predictor: Predictor, which: str, level: Level | None) -> str:
    spec, family = predictor.spec, predictor.family
    if level is not None and (which == "linear" or not family.has_levels):
        raise InputError("level= is for the probabilities of a response's levels. Leave it out.")
    if isinstance(predictor, JointPredictor):
        return _of_several(predictor, which, level)
    sql = "(" + "\n  + ".join(_Terms(predictor, Translator(spec)).all()) + ")"
    if which == "mean" and family.has_levels:
        sql = _probability(sql, family, spec.response_labels or [], level)
    elif which == "mean":
        sql = _mean(family.link).format(sql)
    optional = {*spec.preparation.fills, *spec.gaps.columns}
    required = [name for name in spec.preparation.sources(spec.types) if name not in optional]
    lacks = " OR ".join(f"{literals.name(name)} IS NULL" for name in required)
    return case([(lacks, "NULL")] * bool(required), f"\n{sql}\n").strip()


def _of_several(predictor: JointPredictor, which: str, level: Level | None) -> str:
    family, levels = predictor.family, predictor.spec.response_labels
    if which == "linear" and not family.reports_one:
        raise InputError("This model has several linear predictors. Ask one of its predictors.")
    etas = [f"({to_sql(part, 'linear', None)})" for one, part in predictor.described if one.in_mean]
    return family.predictions_in_sql(etas, _position(levels, level) if levels else 0)


def _position(levels: list[Level], level: Level | None) -> int:
    if level not in levels:
        raise InputError(
            f"This model has a probability for each of {listing(levels, 10)}. Name one in "
            "level=, or use which='linear'."
        )
    return levels.index(level)


def _mean(link: Link) -> str:
    if link.power:
        return f"POWER({{}}, {number(1 / link.power)})"
    if link.name not in MEANS:
        raise InputError(f"SQL has no inverse of the {link.name} link. Use which='linear'.")
    return MEANS[link.name]


def _probability(eta: str, family: Family, levels: list[Level], level: Level | None) -> str:
    below = ["0", *(f"1 / (1 + EXP({eta} - {number(cut)}))" for cut in family.cutpoints), "1"]
    position = _position(levels, level)
    return f"{below[position + 1]} - {below[position]}"


@dataclass(frozen=True)
class _Terms:
    predictor: Predictor
    sql: Translator

    def all(self) -> Iterator[str]:
        spec, layout, coefficients = (
            self.predictor.spec,
            self.predictor.layout,
            self.predictor.coefficients,
        )
        params = coefficients[layout.parametric][1:]
        yield number(coefficients[0] - layout.shift @ params)  # the layout's columns are centred
        yield from (self._parametric(term, params[term.positions]) for term in spec.parametric)
        for _, levels in groupby(range(len(spec.smooths)), lambda i: spec.smooths[i].group):
            yield self._smooth(list(levels))
        ends = np.cumsum([term.size for term in spec.random], dtype=int)
        yield from map(self._random, spec.random, np.split(self.predictor.effects, ends))
        yield from map(self.sql.numbers, spec.formula.offsets)

    def _by_level(self, factor: Expression, levels: Sequence[Level], values: Sequence[str]) -> str:
        otherwise, spec = "NULL", self.predictor.spec
        if spec.averages_unseen:
            otherwise = _dot(list(map(number, spec.shares[factor])), values)
        tests = (self.sql.is_level(factor, level) for level in levels)
        return case(zip(tests, values, strict=True), otherwise)

    def _parametric(self, term: ParametricTerm, params: Floats) -> str:
        return "(" + " + ".join(self._product(*pair) for pair in term.tables(params)) + ")"

    def _product(self, codings: Sequence[Coding], table: Floats) -> str:
        if not codings:
            return number(float(table))
        first, values = codings[0], [self._product(codings[1:], row) for row in table]
        if first.levels is None:
            return _dot(values, self.sql.fields(first.expression))
        return self._by_level(first.expression, first.levels, values)

    def _smooth(self, smooths: list[int]) -> str:
        predictor, term = self.predictor, self.predictor.spec.smooths[smooths[0]]
        if isinstance(term, LagTerm):
            raise term.needs_other_rows("to_sql()")
        x = list(map(self.sql.numbers, term.covariates, term.clocks))
        curves = [
            "0"
            if predictor.fits[i].shape == "zero"
            else pieces.smooth(
                predictor.fits[i], predictor.coefficients[predictor.layout.block(i)], x
            )
            for i in smooths
        ]
        if term.by is None:
            return curves[0]
        if term.levels is None:
            by = self.sql.numbers(term.by)
            return _dot(
                curves, [f"({by} - {literals.number(term.by_origin)})" if term.by_origin else by]
            )
        return self._by_level(term.by, term.levels, ["0"] * term.level + curves)

    def _random(self, term: RandomTerm, effects: Floats) -> str:
        if term.curves:
            raise InputError(
                f"to_sql() cannot write the random curves of {term.label}. For the population's "
                "curve, use random=False."
            )
        parts, branches = [one for part in term.parts for one in part], []
        ends = np.cumsum([len(one.names) for one in parts])
        for key, own in zip(term.levels, effects.reshape(len(term.levels), -1), strict=True):
            values = map(self._parametric, parts, np.split(own, ends))
            branches.append(
                (" AND ".join(map(self.sql.is_level, term.group, key)), " + ".join(values))
            )
        return case(branches, "0")


def _dot(left: Sequence[str], right: Sequence[str]) -> str:
    return "(" + " + ".join(f"{a} * {b}" for a, b in zip(left, right, strict=True)) + ")"
