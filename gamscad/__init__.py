"""Additive models with R-style formulas, whose knots are selected by SCAD.

Only the names exported here and by `gamscad.sklearn` are public.
"""

from gamscad.errors import (
    ConvergenceWarning,
    DataError,
    ExtrapolationWarning,
    FormulaError,
    GamscadError,
    InputError,
    LevelWarning,
    OverdispersionWarning,
    RowsUnavailableError,
    StorageError,
)
from gamscad.model import GAM, gam
from gamscad.reports.prediction import PredictionResults
from gamscad.results.comparison import compare
from gamscad.results.results import AveragedResults, GAMResults, load

__version__ = "0.1.0"

__all__ = [
    "GAM",
    "AveragedResults",
    "ConvergenceWarning",
    "DataError",
    "ExtrapolationWarning",
    "FormulaError",
    "GAMResults",
    "GamscadError",
    "InputError",
    "LevelWarning",
    "OverdispersionWarning",
    "PredictionResults",
    "RowsUnavailableError",
    "StorageError",
    "compare",
    "gam",
    "load",
]
