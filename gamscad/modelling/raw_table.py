"""Write a formula out for a table as it comes, with its gaps, identifiers and rare levels."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gamscad._cached import cached_property
from gamscad.data.columns import unused_name
from gamscad.data.history import History
from gamscad.data.libraries import is_dask
from gamscad.data.preparation import Fill, Pool, Preparation
from gamscad.data.sample import Reader, partitions_of
from gamscad.data.subset import Subset
from gamscad.data.tables import Table
from gamscad.errors import DataError
from gamscad.formula import all_smooths
from gamscad.formula.expressions import Scope
from gamscad.formula.gaps import Gaps
from gamscad.formula.names import in_formula
from gamscad.formula.parser import Parsed
from gamscad.modelling.model import Model
from gamscad.terms.omissions import Omission
from gamscad.terms.profiles import Profile, Profiles
from gamscad.terms.registry import parse_formula

FEWEST_FOR_A_SMOOTH = 10  # distinct values
RARE_SHARE, RARE_ROWS = 0.01, (2, 10)  # a level needs this share of the rows, within these limits
MOST_LEVELS = 50


def named_terms(text: str, columns: Sequence[str], not_in_dot: Collection[str]) -> Parsed:
    """The formula without any ``s(.)``."""
    if all_smooths.options_of(text) is None:
        return parse_formula(text, columns, not_in_dot)
    return replace(parse_formula(all_smooths.replaced(text, "1"), columns, not_in_dot), text=text)


@dataclass(frozen=True)
class RawTable:
    """With the formulas as `named_terms` gives them: the mean's, and any of the dispersion."""

    data: Any
    formulas: Sequence[Parsed]
    weights: Mapping[str, Any]
    not_in_dot: Collection[str]
    plain: Collection[str]  # the columns that say where a row belongs, as clusters do
    indicates: bool  # missing values
    drops: bool  # constant terms
    subset: Subset | None
    history: History | None

    @cached_property
    def _names(self) -> list[str]:
        return Table(self.data).names

    @cached_property
    def _offered(self) -> list[str]:
        """The columns that ``s(.)`` stands for."""
        named = self.formulas[0]
        if all_smooths.options_of(named.text) is None:
            return []
        dot = parse_formula(all_smooths.replaced(named.text, "."), self._names, self.not_in_dot)
        alone = [product.factors[0] for product in named.products if len(product.factors) == 1]
        taken = {name for factor in alone for name in factor.columns}
        factors = (p.factors[0] for p in dot.products if len(p.factors) == 1)
        return [f.label for f in factors if f.is_column and f.label not in taken]

    @cached_property
    def _required(self) -> list[str]:
        """The columns without which a row cannot be used."""
        offsets = [offset for formula in self.formulas for offset in formula.offsets]
        groups = [f for formula in self.formulas for call in formula.random for f in call.group]
        expressions = [self.formulas[0].response, *offsets, *groups]
        weights = [name for name in self.weights.values() if isinstance(name, str)]
        return [*self.plain, *weights, *(name for e in expressions for name in e.columns)]

    @cached_property
    def _handled(self) -> frozenset[str]:
        """The columns whose gaps the formula fills itself."""
        pairs = ((e, Scope()) for formula in self.formulas for e in formula.expressions)
        return Gaps.of(pairs, self.plain).columns

    @cached_property
    def _unreadable(self) -> list[str]:
        table, found = Table(self.data), []
        for name in self._offered if not is_dask(self.data) else ():
            try:
                table.read([name])
            except DataError:
                found.append(name)
        return found

    def _profiles_of(self, covariates: list[str], may_lack: Collection[str]) -> Profiles:
        gaps = Gaps(self._handled | frozenset(may_lack))
        columns = list(dict.fromkeys([*self._required, *covariates]))
        partitions = partitions_of(
            self.data, Reader(columns, self.weights, "drop", gaps.allowed_in, subset=self.subset)
        )
        return partitions.total(partial(Profiles.of, covariates))

    @cached_property
    def _profiles(self) -> Profiles:
        """On the rows that will be used."""
        if not (self._offered or self.indicates or self.drops):
            return Profiles({}, 0)
        named = [name for formula in self.formulas for name in formula.predictor_columns]
        others = {*self._unreadable, *self._handled, *self._required} - {*self.plain}
        covariates = [name for name in dict.fromkeys(self._offered + named) if name not in others]
        found = self._profiles_of(covariates, set(covariates) - set(self._required))
        useless = {name for name in self._offered if self._objection(name, found)}
        used = {name: one for name, one in found.of_columns.items() if name not in useless}
        if self.indicates or not any(one.missing for one in used.values()):
            return found
        complete = self._profiles_of(list(used), ())
        # With no complete row, the fit will say which columns lack the most.
        return (
            Profiles(found.of_columns | complete.of_columns, complete.rows)
            if complete.rows
            else found
        )

    def _objection(self, name: str, profiles: Profiles) -> str | None:
        """The reason for which ``s(.)`` leaves a column out."""
        if name in self._unreadable:
            return "unreadable"
        if (profile := profiles.of_columns.get(name)) is None or not profiles.rows:
            return None
        if not profile.rows:
            return "empty"
        if profile.is_disguised:
            return "text"
        if profile.is_identifier(name):
            return "identifier"
        if profile.unusual_rows < _fewest(profiles.rows):
            return "constant"
        pool = _pool(profile, _fewest(profiles.rows))
        return "levels" if pool and not pool.common else None

    @cached_property
    def omissions(self) -> list[Omission]:
        reasons = {name: self._objection(name, self._profiles) for name in self._offered}
        found = [Omission(name, reason) for name, reason in reasons.items() if reason]
        constant = {name for name, one in self._profiles.of_columns.items() if one.distinct == 1}
        terms = self.formulas[0].terms_of(constant) if self.drops else []
        return found + [Omission(label, "constant") for label in terms]

    @cached_property
    def _taken(self) -> list[str]:
        left_out = {one.label for one in self.omissions}
        return [name for name in self._offered if name not in left_out]

    @cached_property
    def preparation(self) -> Preparation:
        profiles, fills = self._profiles.of_columns, {}
        for name, profile in profiles.items() if self.indicates else ():
            if profile.rows and name not in self._required:
                indicator = unused_name(f"missing({name})", self._names)
                fills[name] = Fill(
                    profile.typical, profile.clock, indicator if profile.missing else None
                )
        fewest = _fewest(self._profiles.rows)
        pools = {name: _pool(profiles[name], fewest) for name in self._taken if name in profiles}
        pooled = {name: pool for name, pool in pools.items() if pool}
        return Preparation(fills, pooled, self.history)

    def _indicators(self, number: int) -> list[str]:
        """Of one formula. In ``s(.)``, a few gaps get no effect, as a rare level gets none."""
        profiles, fills = self._profiles.of_columns, self.preparation.fills
        columns = self.formulas[number].predictor_columns
        reasons = {one.label: one.reason for one in self.omissions}
        for name in self._offered if not number else ():
            has_rows = name in fills and min(
                profiles[name].missing, profiles[name].rows
            ) >= _fewest(self._profiles.rows)
            columns += [name] * (has_rows and reasons.get(name) in (None, "constant", "levels"))
        marks = (fills[name].indicator for name in dict.fromkeys(columns) if name in fills)
        return [mark for mark in marks if mark]

    def _is_smooth(self, name: str) -> bool:
        profile = self._profiles.of_columns.get(name, Profile())
        is_time = profile.clock.kind != "numbers"  # which only a smooth can take
        return bool(profile.sketch) and (is_time or profile.distinct >= FEWEST_FOR_A_SMOOTH)

    def written_out(self, number: int) -> Parsed:
        formula, marks = self.formulas[number], self._indicators(number)
        text, options = formula.text, all_smooths.options_of(formula.text)
        if options is not None:
            terms = [
                f"s({in_formula(name)}{options})" if self._is_smooth(name) else in_formula(name)
                for name in self._taken
            ]
            text = all_smooths.replaced(text, " + ".join(terms) or "1")
        if (text := " + ".join([text, *map(in_formula, marks)])) != formula.text:
            columns = list(dict.fromkeys([*self._names, *formula.response.columns, *marks]))
            unoffered = [*self.not_in_dot, *marks, *self.formulas[0].response.columns]
            parsed = parse_formula(text, columns, unoffered)
            formula = replace(parsed, text=formula.text, expanded=text)
        return formula.without([one.label for one in self.omissions] * (not number))

    def completed(self, model: Model, number: int) -> Model:
        """The terms that the user did not write may be left out where they are aliased."""
        named, spec = self.formulas[number], model.spec
        optional = {term.label for term in spec.parametric} | {t.group for t in spec.smooths}
        if not self.drops:
            own = {term.label for term in named.products} | {call.label for call in named.smooths}
            optional = optional - own if spec.formula.expanded else set()
        omissions = tuple(self.omissions) * (not number)
        spec = replace(spec, omissions=omissions, preparation=self.preparation)
        return replace(model, spec=spec, optional=frozenset(optional))


def _fewest(rows: int) -> int:
    return int(np.clip(RARE_SHARE * rows, *RARE_ROWS))


def _pool(profile: Profile, fewest: int) -> Pool | None:
    """The rarest levels go into it until it has enough rows, and each of the others has."""
    by_size, counts = sorted(profile.levels, key=profile.counts.__getitem__), profile.counts
    size = max(sum(count < fewest for count in counts.values()), len(counts) - MOST_LEVELS)
    if size <= 0:
        return None
    while size < len(counts) and sum(counts[level] for level in by_size[:size]) < fewest:
        size += 1
    rare = set(by_size[:size])
    return Pool([level for level in profile.levels if level not in rare], by_size[:size])
