"""Additive models with R-style formulas, whose knots are selected by SCAD.

Only the names exported here and by `gamscad.sklearn` are public.
"""

from gamscad._version import __version__ as __version__
from gamscad.correlation.ar1 import AR, AR1
from gamscad.errors import (
    ConcurvityWarning,
    ConvergenceWarning,
    CorrelationWarning,
    DataError,
    ExtrapolationWarning,
    FewRowsWarning,
    FormulaError,
    GamscadError,
    InputError,
    JumpWarning,
    LeftOutWarning,
    LevelWarning,
    OverdispersionWarning,
    RowsUnavailableError,
    StorageError,
    WeightsWarning,
    ZerosWarning,
)
from gamscad.families.public import Beta, CompetingRisks, Quantile, StudentT, Tweedie
from gamscad.model import GAM, gam
from gamscad.results.comparison import compare
from gamscad.results.entry import load
from gamscad.results.pooled import PooledResults, pool
from gamscad.results.prediction import PredictionResults
from gamscad.results.results import AveragedResults, GAMResults

__all__ = [
    "AR",
    "AR1",
    "GAM",
    "AveragedResults",
    "Beta",
    "CompetingRisks",
    "ConcurvityWarning",
    "ConvergenceWarning",
    "CorrelationWarning",
    "DataError",
    "ExtrapolationWarning",
    "FewRowsWarning",
    "FormulaError",
    "GAMResults",
    "GamscadError",
    "InputError",
    "JumpWarning",
    "LeftOutWarning",
    "LevelWarning",
    "OverdispersionWarning",
    "PooledResults",
    "PredictionResults",
    "Quantile",
    "RowsUnavailableError",
    "StorageError",
    "StudentT",
    "Tweedie",
    "WeightsWarning",
    "ZerosWarning",
    "compare",
    "gam",
    "load",
    "pool",
]
