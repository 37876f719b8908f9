"""Evaluate fitted coefficients on new rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gamscad._cached import cached_property
from gamscad._typing import Floats
from gamscad.data.tables import Columns
from gamscad.errors import DataError, ExtrapolationWarning, InputError, choose, listing, warn
from gamscad.families.base import Family
from gamscad.reports.random import other_variances, shared_errors
from gamscad.reports.state import FitState
from gamscad.rows.leverages import QUICKER_FROM, Variances
from gamscad.rows.threads import one_thread
from gamscad.splines.design_rows import DesignRows, Inputs, Layout
from gamscad.terms.base import SmoothFit
from gamscad.terms.spec import ModelSpec

EXTRAPOLATE = ("linear", "constant", "nan", "raise")
Compute = Callable[[DesignRows, Inputs], Floats]


@dataclass(frozen=True)
class Predictor:
    """Small enough to send to Dask workers: it holds neither rows nor cross-products."""

    spec: ModelSpec
    layout: Layout
    fits: Sequence[SmoothFit]
    family: Family
    coefficients: Floats
    effects: Floats  # the random ones
    warns: bool = True  # of extrapolation

    @classmethod
    def of(cls, state: FitState) -> Predictor:
        return cls(
            state.spec,
            state.layout,
            state.fits,
            state.family,
            state.coefficients,
            state.errors.effects,
        )

    def with_random(self, random: bool) -> Predictor:
        if random not in (True, False):
            raise InputError(f"random={random!r} must be True or False.")
        return self if random else replace(self, spec=self.spec.population)

    def with_unseen(self, unseen: str) -> Predictor:
        choose("unseen", unseen, ("raise", "average"))
        if unseen == "raise":
            return self
        if any(use.levels and use.expression not in self.spec.shares for use in self.spec.uses):
            raise InputError(
                "unseen='average' needs each level's share of the rows, which gamscad did not save "
                "before 0.4.0. Fit the model again."
            )
        # A row with a new level is in every level's curve, so these cannot share their runs.
        layout = replace(self.layout, later_levels=())
        return replace(self, spec=replace(self.spec, averages_unseen=True), layout=layout)

    def rows(self, columns: Columns, extrapolate: str) -> Iterator[tuple[DesignRows, Inputs]]:
        outside = np.zeros(len(self.layout.spaces), dtype=int)
        spec = self.spec
        if extrapolate == "constant" and spec.random:
            spec = replace(spec, random=[term.held_level for term in spec.random])
        for rows in spec.chunks(len(columns)):
            inputs = spec.inputs(columns.take(rows))
            x, by = list(inputs.x), list(inputs.by)
            for i, space in enumerate(self.layout.spaces):
                far = space.beyond(x[i]) & (by[i] != 0)
                outside[i] += np.count_nonzero(far)
                if extrapolate == "constant":
                    x[i] = space.clip(x[i])
                elif extrapolate == "nan":
                    by[i] = np.where(far, np.nan, by[i])
            yield DesignRows.of(self.layout, replace(inputs, x=x, by=by)), inputs
        self.report(outside, extrapolate)

    def report(self, outside: Any, extrapolate: str) -> None:
        """Warn once, or refuse, given how many values lie beyond each smooth's range."""
        places = []
        for i in np.flatnonzero(outside).tolist():
            term = self.spec.smooths[i]
            extent = " and ".join(
                " to ".join(clock.format(grid.edges[[0, -1]], grid.span / 100))
                for clock, grid in zip(term.clocks, self.layout.spaces[i].margins, strict=True)
            )
            places.append(f"{outside[i]} for {term.label}, fitted from {extent}")
        if not places:
            return
        found = f"Values lie beyond the training range: {'; '.join(places)}."
        if extrapolate == "raise":
            raise DataError(f"{found} Drop those rows, or use extrapolate='linear' or 'constant'.")
        done = {"linear": "goes on straight", "constant": "is held level", "nan": "is NaN"}
        if self.warns:
            warn(f"{found} There the curve {done[extrapolate]}.", ExtrapolationWarning)

    def linear_of(self, design: DesignRows, inputs: Inputs) -> Floats:
        eta = design.times(self.coefficients) + inputs.offset
        return eta + inputs.random @ self.effects if self.spec.random else eta

    @cached_property
    def term_labels(self) -> list[str]:
        groups = [term.label for term in self.spec.random]
        return self.spec.term_labels + groups + ["offset"] * bool(self.spec.formula.offsets)

    def _terms(self, design: DesignRows, inputs: Inputs) -> Floats:
        params = self.coefficients[self.layout.parametric][1:]
        # In a Cox model, the terms are measured from the average row.
        parametric = design.dense[:, 1:] if self.family.is_partial else inputs.parametric
        terms = [parametric[:, t.positions] @ params[t.positions] for t in self.spec.parametric]
        terms += [design.smooth_times(i, self.coefficients) for i in range(len(inputs.by))]
        for end, term in zip(
            np.cumsum([t.size for t in self.spec.random]), self.spec.random, strict=True
        ):
            terms.append(
                inputs.random[:, end - term.size : end] @ self.effects[end - term.size : end]
            )
        return np.column_stack([*terms, inputs.offset])[:, : len(self.term_labels)]

    def _on(self, columns: Columns, extrapolate: str, compute: Compute, width: int) -> Floats:
        chunks = [compute(*rows).reshape(-1, width) for rows in self.rows(columns, extrapolate)]
        return np.vstack([np.empty((0, width)), *chunks])

    def linear(self, columns: Columns) -> Floats:
        return self._on(columns, "linear", self.linear_of, 1)[:, 0]

    def aligned(
        self, data: Any, extrapolate: str, compute: Compute, width: int = 1
    ) -> tuple[Floats, pd.Index]:
        """One row for each row of the data, NaN where an input is missing; and their index."""
        everything, complete = self.spec.read_new(data)
        if everything.guessed and self.warns:
            warn(
                f"Values of {listing(everything.guessed)} are missing, and none was at the fit. "
                "They have no effect of their own, so the typical value stands in for them.",
                ExtrapolationWarning,
            )
        values = found = self._on(complete, extrapolate, compute, width)
        if len(complete) < len(everything):
            values = np.full((len(everything), width), np.nan)
            values[everything.complete] = found
        return values, everything.index.copy()

    def predict(self, data: Any, which: str, extrapolate: str) -> Any:
        if which == "terms":
            labels = self.term_labels
            return pd.DataFrame(*self.aligned(data, extrapolate, self._terms, len(labels)), labels)
        eta, index = self.aligned(data, extrapolate, self.linear_of)
        values = eta[:, 0] if which == "linear" else self.family.predictions(eta[:, 0])
        return labelled(values, index, self.spec)

    def means(self, data: Any) -> tuple[Floats, pd.Index]:
        """As the family takes them; and the rows' index."""
        eta, index = self.aligned(data, "linear", self.linear_of)
        return self.family.link.mean(eta[:, 0]), index

    def held_level(self, data: Any, compute: Compute | None = None) -> Floats:
        """The linear predictor, or what ``compute`` gives, with curves level beyond their range."""
        quiet = replace(self, warns=False)
        return quiet.aligned(data, "constant", compute or self.linear_of)[0][:, 0]

    def with_roots(self, data: Any, with_root: Floats) -> tuple[Floats, pd.Index]:
        """For each row, the linear predictor and then a root of its errors."""

        def compute(design: DesignRows, inputs: Inputs) -> Floats:
            return np.column_stack(
                [self.linear_of(design, inputs), design.sparse() @ with_root[:, 1:]]
            )

        return self.aligned(data, "linear", compute, with_root.shape[1])

    def errors_along(
        self, data: Any, extrapolate: str, state: FitState, root: Floats, axes: Floats
    ) -> Floats:
        """The linear predictor's errors along these combinations of the root's columns."""

        def compute(design: DesignRows, inputs: Inputs) -> Floats:
            errors = design.sparse() @ (root @ axes)
            if self.spec.random:
                errors -= shared_errors(state, inputs.random, len(axes)) @ axes
            return errors

        return replace(self, warns=False).aligned(data, extrapolate, compute, axes.shape[1])[0]

    @property
    def jump_count(self) -> int:
        return sum(not found.degree for fit in self.fits for found in fit.breaks.values())

    def jump_sides(self, inputs: Inputs) -> Floats:
        """`SmoothFit.other_sides` of all smooths."""
        sides = [np.empty((0, 2, len(inputs.offset)))]
        for i, (fit, x, by) in enumerate(zip(self.fits, inputs.x, inputs.by, strict=True)):
            sides.append(fit.other_sides(self.coefficients[self.layout.block(i)], x[0]))
            sides[-1][:, 0] *= by
        return np.concatenate(sides)

    @one_thread
    def with_errors(
        self, data: Any, extrapolate: str, root: Floats, state: FitState
    ) -> pd.DataFrame:
        """The linear predictor, its standard error, and two columns for each jump's other side."""

        of_many = cache(lambda: Variances(self.layout, root))

        def compute(design: DesignRows, inputs: Inputs) -> Floats:
            if len(inputs.offset) > QUICKER_FROM and not self.spec.random:
                se = np.sqrt(of_many()(design))
            else:
                errors, variances = design.sparse() @ root, np.zeros(1)
                if self.spec.random:
                    errors -= shared_errors(state, inputs.random, errors.shape[1])
                    variances = other_variances(state, inputs.random, inputs.unseen.toarray())
                se = np.sqrt(variances + np.einsum("ij,ij->i", errors, errors))
            return np.column_stack(
                [self.linear_of(design, inputs), se, *self.jump_sides(inputs).reshape(-1, len(se))]
            )

        labels = ["eta", "se", *["change", "rung"] * self.jump_count]
        values, index = self.aligned(data, extrapolate, compute, len(labels))
        return pd.DataFrame(values, index, labels, copy=False)


def labelled(predictions: Floats, index: pd.Index, spec: ModelSpec) -> Any:
    """A Series, or a DataFrame with a column for each level of the response."""
    if predictions.ndim > 1:
        return pd.DataFrame(predictions, index, spec.response_labels, copy=False)
    return pd.Series(predictions, index, copy=False)
