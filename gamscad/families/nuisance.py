"""A family's own parameters θ beside the terms: cut points, a precision or a baseline hazard.

All is at a scale of 1, and the information is the observed one. ``counts`` are the frequencies.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from gamscad._typing import Floats


class Nuisance(ABC):
    # Whether `Family.profiled` puts them at their best in every step of the fit. Otherwise the fit
    # takes them as known, and only the standard errors allow for them.
    is_profiled: ClassVar[bool] = True

    @abstractmethod
    def shared(self, y: Floats, eta: Floats, weights: Floats, counts: Any) -> Any:
        """A sparse array with the information between each and each row's linear predictor."""

    def scores(self, y: Floats, eta: Floats, weights: Floats) -> Any:
        """A sparse array with each one's score in each row, if the rows are independent."""
        raise NotImplementedError

    def information(self, y: Floats, eta: Floats, weights: Floats, counts: Floats) -> Floats:
        """Between them, from these rows, if the rows are independent."""
        raise NotImplementedError

    def absorbed(self, shared: Floats) -> Floats:
        """If they are profiled: from the products of `shared` with columns X, a matrix C such that
        the profile likelihood has the information X'WX - C'C.
        """
        raise NotImplementedError

    def taken(self, shared: Floats) -> Floats:
        """That C'C."""
        absorbed = self.absorbed(shared)
        return absorbed.T @ absorbed

    def bordered(self, shared: Floats) -> Floats:
        """A row for each: its information with those columns, and then with all the parameters."""
        absorbed = self.absorbed(shared)
        return np.column_stack([absorbed, np.eye(len(absorbed))])

    def with_constant(self, shared: Floats) -> Floats | None:
        """If they can take up a constant in η: `absorbed`, without sparing that constant."""
        return None

    def score_residuals(self, columns: Floats) -> Floats:
        """If they join the rows, as risk sets do: each row's influence on these columns' scores."""
        raise NotImplementedError
