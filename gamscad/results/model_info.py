"""What statsmodels' users look for in a result's ``model``."""

from __future__ import annotations

import numpy as np

from gamscad._typing import Floats
from gamscad.data.sample import InMemory, Sample
from gamscad.errors import RowsUnavailableError
from gamscad.families.base import Family
from gamscad.modelling.assembly import Assembly
from gamscad.terms.spec import ModelSpec


class ModelInfo:
    """The names and the rows of a model. A loaded fit has only this, without the rows."""

    def __init__(self, spec: ModelSpec, family: Family, assembly: Assembly | None = None) -> None:
        self._spec, self._family, self._assembly = spec, family, assembly

    @property
    def formula(self) -> str:
        """The formula, as given.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> model = gamscad.gam("income ~ s(age) + educ", voters)
        >>> model.formula
        'income ~ s(age) + educ'
        """
        return self._spec.formula.text

    @property
    def endog_names(self) -> str:
        """The name of the response.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> model = gamscad.gam("income ~ s(age) + educ", voters)
        >>> model.endog_names
        'income'
        """
        return self._spec.formula.response.label

    @property
    def exog_names(self) -> list[str]:
        """The names of the parametric columns.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> model = gamscad.gam("income ~ s(age) + educ", voters)
        >>> model.exog_names
        ['Intercept', 'educ']
        """
        return self._spec.parametric_names

    @property
    def endog(self) -> Floats:
        """The response in the rows used, with labels as their codes; for Cox, the events.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> model = gamscad.gam("income ~ s(age) + educ", voters)
        >>> model.endog[:3].tolist()
        [1.0, 1.0, 1.0]
        """
        return np.array(
            self._family.observed(self._spec.response(self._sample("endog"), self._family))
        )

    @property
    def exog(self) -> Floats:
        """The parametric columns in the rows used. The smooths' columns depend on the fit.

        Examples
        --------
        >>> import gamscad
        >>> from statsmodels.datasets import anes96
        >>> voters = anes96.load_pandas().data
        >>> model = gamscad.gam("income ~ s(age) + educ", voters)
        >>> model.exog.shape
        (944, 2)
        """
        return self._spec.inputs(self._sample("exog").columns).parametric

    def _sample(self, purpose: str) -> Sample:
        if self._assembly is None or not isinstance(self._assembly.partitions, InMemory):
            raise RowsUnavailableError(
                f"{purpose} needs the training rows in memory, and this model was loaded from a "
                "file or leaves them in Dask. Fit it to rows in memory."
            )
        return self._assembly.partitions.sample
