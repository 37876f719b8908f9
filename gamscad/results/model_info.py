"""What statsmodels' users look for in a result's ``model``."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gamscad._typing import Floats
from gamscad.data.columns import standardise
from gamscad.data.libraries import as_series
from gamscad.data.sample import InMemory, Sample
from gamscad.data.tables import Table, aligned
from gamscad.errors import DataError, InputError, RowsUnavailableError
from gamscad.families.base import Family
from gamscad.modelling.assembly import Assembly
from gamscad.terms.spec import ModelSpec


class _Source:
    """The user's table, for columns that the model did not read. It is not pickled."""

    def __init__(self, data: Any = None) -> None:
        self.data = data

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Source, ()


class ModelInfo:
    """The names and the rows of a model. A loaded fit has only this, without the rows."""

    _has_subset = False

    def __init__(
        self, spec: ModelSpec, family: Family, assembly: Assembly | None = None, data: Any = None
    ) -> None:
        self._spec, self._family, self._assembly = spec, family, assembly
        self._source = _Source(data)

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

    def _column(self, option: str, given: Any) -> pd.Series:
        """In the rows used: a column by its name, or values for those rows or for the table's."""
        sample = self._sample(f"{option}=")
        used, positions, data = sample.columns, sample.positions, self._source.data
        if isinstance(given, str) and given in used.values.keys() - self._spec.preparation.pools:
            column = used.values[given].where(self._spec.preparation.were_given(used, [given]))
        elif not isinstance(given, str) and (
            data is None or len(as_series(option, given)) == len(used)
        ):
            column = standardise(option, aligned(option, given, len(used), used.index))
        elif data is None:
            raise InputError(f"A pickled model lacks the column {given!r}. Give its values.")
        else:
            table = Table(data).read([given] if isinstance(given, str) else [])
            assert positions is not None
            if positions.max() >= len(table) or not table.index[positions].equals(used.index):
                raise DataError(
                    f"The data have other rows than at the fit, so {option}= cannot be read."
                )
            given = (
                table.values[given]
                if table.values
                else aligned(option, given, len(table), table.index)
            )
            column = standardise(option, given).iloc[positions]
        if column.hasnans:
            raise DataError(
                f"{option}= is missing in some of the rows. Fill those, or drop them and refit."
            )
        return column
