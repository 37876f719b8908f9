"""What the user has asked of a spline's knots."""

from __future__ import annotations

from dataclasses import dataclass

from gamscad.splines.grid import Grid


@dataclass(frozen=True)
class KnotOptions:
    is_plain: bool = False  # whether the data choose its degree
    may_jump: bool = False  # whether a curve of higher degree may have jumps and kinks
    given_grid: Grid | None = None  # if the user has fixed the candidates
    minspan: int | None = None  # the fewest rows between two free knots, if the user has set that
    endspan: int | None = None  # and beyond the outer ones
