"""Numbers as a summary prints them."""

from __future__ import annotations

import numpy as np


def number_cell(value: float) -> str:
    return f"{value:.4f}" if 1e-2 <= abs(value) < 1e5 or value == 0 else f"{value:.4g}"


def p_cell(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


def limit_cells(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
