"""From an effect on the linear predictor to a table with its band, on the scale that is asked for.

An effect is held as a matrix: its value in the first column, and a root of its errors after.
"""

from __future__ import annotations

import ast
from dataclasses import dataclass

import numpy as np

from gamscad._typing import Floats
from gamscad.errors import InputError, choose
from gamscad.families.links import RATIOS, Link
from gamscad.inference import intervals
from gamscad.reports.state import FitState

SCALES = ("link", "ratio", "response")
LOGARITHMS = {"log": 1.0, "log2": np.log(2), "log10": np.log(10)}  # of their bases


def logarithm(state: FitState) -> float:
    """The log of its base if the linear predictor is a logarithm of the response, and else 0."""
    response, link = state.spec.formula.response.tree, state.family.link
    if link.is_identity and isinstance(response, ast.Call):
        return LOGARITHMS.get(ast.unparse(response.func).removeprefix("np."), 0.0)
    return float(link.name == "Log")


@dataclass(frozen=True)
class Bands:
    state: FitState
    alpha: float = 0.05
    simultaneous: bool = False
    scale: str = "link"

    def __post_init__(self) -> None:
        intervals.check_alpha(self.alpha)
        choose("scale", self.scale, SCALES)
        if self.scale == "ratio" and not self._log_of_base:
            raise InputError(
                f"scale='ratio' needs a log, logit or cloglog link, or a logged response, and this "
                f"model has the {self.state.family.link.name} link. Use 'link' or 'response'."
            )

    @property
    def _log_of_base(self) -> float:
        return 1.0 if self.link.name in RATIOS else logarithm(self.state)

    @property
    def link(self) -> Link:
        return self.state.family.response_link

    @property
    def ratio_name(self) -> str:
        family = self.state.family
        return family.ratio_name or RATIOS.get(
            family.link.name,
            "rate ratio" if family.has_unit_scale and not family.takes_labels else "ratio",
        )

    def transform(self, eta: Floats) -> Floats:
        if self.scale == "ratio":
            return np.exp(np.clip(self._log_of_base * eta, -300, 300))
        return self.link.mean(eta) if self.scale == "response" else eta

    def _slope(self, eta: Floats) -> Floats:
        if self.scale == "ratio":
            return self._log_of_base * self.transform(eta)
        return self.link.slope(eta) if self.scale == "response" else np.ones_like(eta)

    def linearised(self, effect: Floats) -> Floats:
        """The effect on this scale, with its errors by the delta method."""
        eta = effect[:, 0]
        return np.column_stack([self.transform(eta), self._slope(eta)[:, None] * effect[:, 1:]])

    def columns(
        self, effect: Floats, everywhere: Floats, sides: Floats | None = None
    ) -> dict[str, Floats]:
        """``everywhere`` is what a simultaneous band holds. ``sides`` are those of any jumps."""
        eta, se, df = effect[:, 0], np.linalg.norm(effect[:, 1:], axis=1), self.state.df
        critical = intervals.pointwise_critical(self.alpha, df)
        if self.simultaneous:
            seed = self.state.settings.random_state
            critical = intervals.simultaneous_critical(everywhere[:, 1:], self.alpha, df, seed)
        limits = eta + np.outer([-1, 1], critical * se)
        if sides is not None and len(sides):
            # A simultaneous band shares alpha between its jumps and the rest of the curve.
            limits += intervals.jump_allowance(
                sides, self.alpha / (2 * len(sides) if self.simultaneous else 1)
            )
        lower, upper = np.sort(self.transform(limits), axis=0)
        return {
            "effect": self.transform(eta),
            "se": se * np.abs(self._slope(eta)),
            "ci_lower": lower,
            "ci_upper": upper,
        }
