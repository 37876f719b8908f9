"""From the state of a fit, new or saved, to its results."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import Any

from gamscad.data.sample import Partitions
from gamscad.errors import InputError
from gamscad.options import DEFAULTS, FitOptions
from gamscad.reports.several import JointEstimate, estimate_of
from gamscad.reports.state import FitState
from gamscad.results.competing import CompetingResults
from gamscad.results.model_info import ModelInfo
from gamscad.results.results import GAMResults
from gamscad.results.several import JointResults


def results_of(
    state: FitState,
    partitions: Partitions | None = None,
    model: ModelInfo | None = None,
    options: FitOptions = DEFAULTS,
) -> GAMResults:
    estimate = estimate_of(state, partitions)
    kind: type[GAMResults] = JointResults if isinstance(estimate, JointEstimate) else GAMResults
    kind = CompetingResults if state.survival and state.others else kind
    return kind(estimate, model, options)


def load(path: str | PathLike[str], context: dict[str, Any] | None = None) -> GAMResults:
    """Read a model that `GAMResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path
        The file to read.
    context : dict, optional
        Your own functions that the formula calls, by name.

    Returns
    -------
    GAMResults
        It predicts and plots as the saved model did, but has no training rows and so no residuals.

    Examples
    --------
    >>> import gamscad
    >>> from statsmodels.datasets import nile
    >>> result = gamscad.gam("volume ~ s(year)", nile.load_pandas().data).fit()
    >>> result.save("nile.json")
    >>> gamscad.load("nile.json").predict({"year": [1950]}).round().tolist()
    [850.0]
    """
    from gamscad.storage.files import read

    if not isinstance(context, Mapping | None):
        raise InputError("context= must be a dict from names to functions.")
    return results_of(read(path, context or {}))
