"""What is to be estimated of the errors' covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from gamscad._typing import Floats
from gamscad.correlation.elimination import Covariance


@dataclass(frozen=True)
class Structure:
    start: Covariance
    patterns: Sequence[Floats] = ()
    estimates_rho: bool = False
