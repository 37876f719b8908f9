"""The predictions of several linear predictors along one covariate, the others at their means."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.errors import InputError
from gamscad.reports.bands import Bands
from gamscad.reports.effects import Effects, Formed
from gamscad.reports.extremum import KINDS
from gamscad.reports.joint import JointEffect, columns_of
from gamscad.reports.several import JointEstimate, joined
from gamscad.terms.parametric import ParametricTerm

Found = int | ParametricTerm  # a smooth by its number, or a parametric term


@dataclass(frozen=True)
class ResponseEffects(Effects):
    """Its own estimate is that of the predictor in which terms are looked up."""

    whole: JointEstimate = field(kw_only=True)

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.whole.state, self.alpha, self.simultaneous, "response")

    def _smooth(self, smooth: int, at: Any, deriv: int) -> pd.DataFrame:
        if isinstance(self.reference, str) and self.reference in KINDS:
            raise InputError(
                f"Each linear predictor has its own {self.reference}. Give reference= a value."
            )
        return self._along(smooth, at)

    def _parametric(self, term: ParametricTerm, at: Any) -> pd.DataFrame:
        return self._along(term, at)

    def _joint(self, joint: JointEffect, at: Any) -> pd.DataFrame:
        raise _not_alone(joint.term.label)

    def _along(self, found: Found, at: Any) -> pd.DataFrame:
        coordinates, formed = self._of_each(found, at)
        everywhere = self._of_each(found, None)[1] if self.simultaneous else formed
        family, none = self.whole.family, np.empty((0, 2, len(formed[0].at_x)))

        def linked(parts: list[Formed], name: str) -> Floats:
            effects = [getattr(part, name) + part.baseline for part in parts]
            return joined(family, effects, [np.empty((0, 2, len(e))) for e in effects]).with_roots

        sides = [none if part.sides is None else part.sides for part in formed]
        here = joined(family, [part.at_x + part.baseline for part in formed], sides)
        whole = linked(everywhere, "at_x")
        references = None if self.reference is None else linked(formed, "at_reference")
        tables = []
        for i, (at_x, sides_of_level) in enumerate(zip(*here, strict=True)):
            reference = None if references is None else references[i]
            one = Formed(at_x, whole[i], reference, np.zeros(1), sides_of_level)
            tables.append(self._on_scale(coordinates, one))
        if not family.has_levels:
            return tables[0]
        levels = zip(tables, self.whole.state.spec.response_labels or (), strict=True)
        return pd.concat([table.assign(level=level) for table, level in levels], ignore_index=True)

    def _of_each(self, found: Found, at: Any) -> tuple[dict[str, Any], list[Formed]]:
        """Of the predictors that are in the mean, at the same points."""
        coordinates, formed = _formed(self, found, at)[0], []
        at = pd.DataFrame(coordinates).to_numpy().T if len(coordinates) > 1 else coordinates["x"]
        at = tuple(at) if len(coordinates) > 1 else at
        for one, part in zip(self.whole.family.predictors, self.whole.parts.values(), strict=True):
            if not one.in_mean:
                continue
            own = replace(self, estimate=part, warns=False)
            if (same := self._same_in(own, found)) is not None:
                formed.append(_formed(own, same, at)[1])
            else:
                level = np.zeros((len(coordinates["x"]), len(own._mean)))
                formed.append(Formed(level, level, level[:1], own._mean))
        return coordinates, formed

    def _same_in(self, other: Effects, found: Found) -> Found | None:
        """The other predictor's term in the same covariate, if it has one."""
        spec, theirs = self.state.spec, other.state.spec
        if theirs.formula.text == spec.formula.text:
            if isinstance(found, int):
                return found
            return next(term for term in theirs.parametric if term.label == found.label)
        label, covariate, columns = _described(self, found)
        terms: list[Found] = [*range(len(theirs.smooths)), *theirs.parametric]
        shared = [term for term in terms if _described(other, term)[2] & columns]
        if shared and (
            covariate is None or [_described(other, t)[1] for t in shared] != [covariate]
        ):
            raise _not_alone(label)
        return next(iter(shared), None)


def _formed(effects: Effects, found: Found, at: Any) -> tuple[dict[str, Any], Formed]:
    if isinstance(found, ParametricTerm):
        values, formed = effects._form_parametric(found, at)
        return {"x": values}, formed
    term, fit = effects.state.spec.smooths[found], effects.state.fits[found]
    x = term.default_points(fit) if at is None else effects._points([found], at)
    return term.coordinates(x), effects._form_smooth(found, x, 0)


def _described(effects: Effects, found: Found) -> tuple[str, str | None, set[str]]:
    """Its label; what its effect is along, if that is one thing; and its columns."""
    spec = effects.state.spec
    if isinstance(found, ParametricTerm):
        columns = columns_of(found)
        return found.label, min(columns) if found.has_one_input(spec.ranges) else None, {*columns}
    term = spec.smooths[found]
    is_plain = term.dimension == 1 and term.by is None
    used = {name for use in term.uses for name in use.expression.columns}
    return term.label, term.covariates[0].label if is_plain else None, used


def _not_alone(label: str) -> InputError:
    return InputError(
        f"The columns of {label} act through other terms too, so it has no effect of its own on "
        "the response. Use get_prediction() or contrast()."
    )
