"""The family that the user names, and a response that fits it."""

from __future__ import annotations

from typing import Any

import numpy as np

from gamscad._typing import Floats
from gamscad.data.columns import Level
from gamscad.errors import DataError, InputError, choose, listing
from gamscad.families.base import FAMILIES, LINKS, Family
from gamscad.formula.values import Value

SYNONYMS = {
    "negativebinomial": "negative_binomial",
    "nb": "negative_binomial",
    "normal": "gaussian",
}
DEFAULT_PARAMETER = {"negative_binomial": 1.0, "tweedie": 1.5}


def read_family(family: Any) -> Family:
    if isinstance(family, str):
        name = family.lower().replace(" ", "_").replace("-", "_")
        name = SYNONYMS.get(name, name)
        choose("family", name, FAMILIES)
        estimated = name == "negative_binomial"
        return Family(name, FAMILIES[name][1], None, DEFAULT_PARAMETER.get(name), estimated)

    from statsmodels.genmod import families

    known = {getattr(families, peer): name for name, (peer, _) in FAMILIES.items()}
    if type(family) not in known:
        raise InputError(
            f"family={family!r} must be one of {listing(FAMILIES, 10)}, or an instance of a "
            "statsmodels family such as Binomial()."
        )
    # By exact class: Probit is a subclass of Logit, and Identity of Power.
    link = {name.lower(): name for name in LINKS}.get(
        type(family.link).__name__.lower().replace("_", "")
    )
    if link is None or not type(family.link).__module__.startswith("statsmodels"):
        raise InputError(
            f"The link {type(family.link).__name__} is not supported. "
            f"Use one of {listing(LINKS, 20)}."
        )
    name = known[type(family)]
    parameter = getattr(family, "var_power", getattr(family, "alpha", None))
    if parameter is not None and not (1 if name == "tweedie" else 1e-300) <= parameter < np.inf:
        raise InputError("family= needs a var_power of 1 or more, or an alpha above 0.")
    power = float(family.link.power) if link == "Power" else None
    return Family(name, link, power, None if parameter is None else float(parameter))


def read_response(value: Value, family: Family, labels: list[Level] | None) -> Floats:
    y = value.numbers() if labels is None else value.codes(labels).astype(float)
    if family.name == "binomial":
        allowed, cure = (
            (y >= 0) & (y <= 1),
            "0/1, two labels, or proportions with trials as weights=",
        )
    elif family.has_unit_scale or (family.name == "tweedie" and (family.parameter or 0) < 2):
        allowed, cure = y >= 0, "0 or more"
    elif family.name != "gaussian":
        allowed, cure = y > 0, "above 0 (family='tweedie' allows zeros)"
    else:
        return y
    if not allowed.all():
        raise DataError(
            f"The response {value.label} has values such as {listing(y[~allowed][:3].tolist())}, "
            f"but for the {family.name} family it must be {cure}."
        )
    return y
