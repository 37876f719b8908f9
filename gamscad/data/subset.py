"""``subset=``: which rows of the table are fitted."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gamscad._typing import Bools
from gamscad.data.libraries import is_dask
from gamscad.data.tables import Table, aligned
from gamscad.errors import DataError, InputError, suggestion


@dataclass(frozen=True)
class Subset:
    given: Any  # a condition as `DataFrame.query` takes it, or a boolean for each row
    columns: list[str]
    constants: Mapping[str, Any]  # the names that follow an @

    @classmethod
    def of(cls, given: Any, data: Any, names: Mapping[str, Any]) -> Subset:
        if not isinstance(given, str):
            if is_dask(data):
                raise InputError("With a Dask DataFrame, subset= must be text, as 'age >= 20' is.")
            return cls(given, [], {})
        words = {*re.findall(r"\w+", given), *re.findall(r"`(.*?)`", given)}
        constants = {name: names[name] for name in re.findall(r"@(\w+)", given) if name in names}
        return cls(given, [name for name in Table(data).names if name in words], constants)

    def __call__(self, table: Table, rows: int) -> Bools:
        """A row for which the condition is missing is left out."""
        is_text = isinstance(self.given, str)
        found = self._of(table) if is_text else aligned("subset", self.given, rows, table.index)
        kind = pd.api.types.infer_dtype(found) if isinstance(found, pd.Series) else None
        if rows and kind != "boolean":
            raise DataError("subset= must be true or false in each row, as 'age >= 20' is.")
        return pd.array(found, "boolean").to_numpy(bool, na_value=False)

    def _of(self, table: Table) -> Any:
        frame = pd.DataFrame(table.read(self.columns).values)
        try:
            return frame.eval(self.given, engine="python", local_dict=dict(self.constants))
        except (NameError, SyntaxError, TypeError, ValueError, AttributeError) as error:
            unknown = re.fullmatch(r"name '(.*)' is not defined", str(error))
            hint = suggestion(unknown[1], table.names) if unknown else ""
            raise InputError(
                f"subset={self.given!r} cannot be read: {error}. It is a condition on the columns, "
                f"as DataFrame.query takes it. {hint}".strip()
            ) from None
