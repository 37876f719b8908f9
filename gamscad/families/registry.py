"""The families, by the names and objects that users give."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from gamscad.data.columns import plain_level
from gamscad.errors import InputError, choose, listing
from gamscad.families import public
from gamscad.families.base import Family
from gamscad.families.bccg import BoxCoxColeGreen
from gamscad.families.beta import Beta
from gamscad.families.continuous import Gamma, Gaussian, InverseGaussian, Tweedie
from gamscad.families.counts import Binomial, NegativeBinomial, Poisson
from gamscad.families.cox import Cox
from gamscad.families.joint import OnePredictor
from gamscad.families.links import Link
from gamscad.families.multinomial import Multinomial
from gamscad.families.ordinal import Ordinal
from gamscad.families.robust import Quantile, StudentT
from gamscad.families.zeros import Hurdle, ZeroInflated

_KINDS: list[type[Family]] = [
    Gaussian,
    Binomial,
    Poisson,
    Gamma,
    NegativeBinomial,
    Tweedie,
    InverseGaussian,
    StudentT,
    Quantile,
    Cox,
    Beta,
    Ordinal,
    Multinomial,
    BoxCoxColeGreen,
]
FAMILIES = {kind.name: kind for kind in _KINDS}
# Each of these options of `gam` turns a family into one with more linear predictors.
EXTENSIONS = {kind.option: kind for kind in (ZeroInflated, Hurdle)}
SAVED = ChainMap[str, type[Family]](
    FAMILIES, {kind.name: kind for kind in (*EXTENSIONS.values(), OnePredictor)}
)
SYNONYMS = {
    "lms": "bccg",
    "mnlogit": "multinomial",
    "multinom": "multinomial",
    "negativebinomial": "negative_binomial",
    "betar": "beta",
    "coxph": "cox",
    "nb": "negative_binomial",
    "normal": "gaussian",
    "ocat": "ordinal",
    "scat": "student_t",
    "t": "student_t",
}
QUASI = {"quasipoisson": "poisson", "quasibinomial": "binomial"}  # with scale="X2"
OWN_CLASSES: dict[type, type[Family]] = {
    public.Beta: Beta,
    public.Quantile: Quantile,
    public.StudentT: StudentT,
    public.Tweedie: Tweedie,
}


def read_family(family: Any) -> Family:
    if isinstance(family, str):
        name = family.lower().replace(" ", "_").replace("-", "_")
        name = SYNONYMS.get(name, name)
        choose("family", name, [*FAMILIES, *QUASI])
        return replace(FAMILIES[QUASI.get(name, name)].default(), quasi=name in QUASI)
    if isinstance(family, public.CompetingRisks):
        return replace(Cox.default(), censored=plain_level(family.censored))
    if kind := OWN_CLASSES.get(type(family)):
        (given,) = astuple(family)
        default = kind.default()
        if given is None:
            return replace(default, is_tuned=not default.estimate_parameter)
        return replace(default, parameter=float(given), is_tuned=False, estimate_parameter=False)

    from statsmodels.genmod import families

    kind = {getattr(families, k.peer_name, None): k for k in FAMILIES.values()}.get(type(family))
    if kind is None:
        raise InputError(
            f"family={family!r} must be one of {listing(FAMILIES, 20)}, or an instance of a "
            "statsmodels family such as Binomial()."
        )
    if (described := kind.own_parameter) is None:
        return kind(Link.of(family.link))
    parameter = getattr(family, described.keyword)
    if not described.least <= parameter < np.inf:
        raise InputError("family= needs a var_power of 1 or more, or an alpha above 0.")
    return kind(Link.of(family.link), float(parameter))


def extended(family: Family, terms: Mapping[str, Any]) -> Family:
    """``terms`` has those that were given for further linear predictors, by option."""
    for option in (used := [option for option in EXTENSIONS if option in terms]):
        if len(used) > 1:
            raise InputError(f"{' and '.join(f'{o}=' for o in used)} do not go together. Keep one.")
        family = EXTENSIONS[option].of(family)
    return family
