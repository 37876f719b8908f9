"""The criteria that choose λ."""

from __future__ import annotations

from math import inf


def modified_gcv(deviance: float, edf: float, n: float, gamma: float) -> float:
    spare = 1 - gamma * edf / n
    return deviance / n / spare**2 if spare > 0 else inf


def prediction_risk(deviance: float, edf: float, n: float, gamma: float, noise: float) -> float:
    return (deviance + 2 * gamma * noise * edf) / n
