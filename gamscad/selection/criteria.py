"""The criteria that choose λ."""

from __future__ import annotations

from math import inf, log

GAMMA_RULES = ("log(n)/2", "log(n)", "log(k)/2", "log(k)")
CRITERIA = ("mgcv", "prec", "gcv", "aic", "bic", "cv")
IMPLIED_GAMMA: dict[str, float | str] = {"gcv": 1.0, "aic": 1.0, "bic": "log(n)/2"}
DEFAULT_GAMMA = {"lqa": 2.5, "adaptive": 2.0}


def inflation(criterion: str, gamma: float | str, n: float, candidates: int) -> float:
    """How many times over a degree of freedom is charged."""
    rule = IMPLIED_GAMMA.get(criterion, gamma)
    if isinstance(rule, str):
        count = n if "(n)" in rule else max(candidates, 2)
        return log(count) / (2 if rule.endswith("/2") else 1)
    return float(rule)


def modified_gcv(deviance: float, edf: float, n: float, gamma: float) -> float:
    spare = 1 - gamma * edf / n
    return deviance / n / spare**2 if spare > 0 else inf


def prediction_risk(deviance: float, edf: float, n: float, gamma: float, noise: float) -> float:
    return (deviance + 2 * gamma * noise * edf) / n
