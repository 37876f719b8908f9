"""Rubin's (1987) rules, for estimates from several imputed tables. Those come first in an array."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gamscad._typing import Floats

LEAST_SHARE = 1e-4  # of the variance between the tables, as in R's mice


class Pooled(NamedTuple):
    estimate: Floats
    se: Floats
    df: Floats
    missing_information: Floats

    @classmethod
    def of(cls, estimates: Floats, errors: Floats, complete_df: float) -> Pooled:
        """With the degrees of freedom of Barnard and Rubin (1999)."""
        count = len(estimates)
        between = (1 + 1 / count) * np.var(estimates, axis=0, ddof=1)
        total = np.mean(errors**2, axis=0) + between
        share = between / np.where(total > 0, total, 1)
        df = _with_complete_df((count - 1) / share.clip(LEAST_SHARE) ** 2, share, complete_df)
        return cls(
            np.mean(estimates, axis=0), np.sqrt(total), df, share + (1 - share) * 2 / (df + 3)
        )

    def reach(self, alpha: float) -> Floats:
        from scipy import special

        return special.stdtrit(self.df, 1 - alpha / 2) * self.se

    @property
    def pvalue(self) -> Floats:
        from scipy import special

        return 2 * special.stdtr(
            self.df, -np.abs(self.estimate) / np.where(self.se, self.se, np.nan)
        )


def _with_complete_df(df: Floats, share: Floats, complete: float) -> Floats:
    observed = (complete + 1) / (complete + 3) * complete * (1 - share.clip(LEAST_SHARE, 1 - 1e-9))
    return 1 / (1 / df + 1 / observed)


def wald_test(estimates: Floats, covariances: Floats, complete_df: float) -> tuple[float, float]:
    """F and its p-value, for several coefficients: D1 of Li, Raghunathan and Rubin (1991)."""
    from scipy import special

    (count, size), mean = estimates.shape, estimates.mean(axis=0)
    if not np.isfinite(covariances).all():
        return np.nan, np.nan
    if size == 1:
        one = Pooled.of(estimates, np.sqrt(covariances[:, 0]), complete_df)
        return (one.estimate / one.se).item() ** 2, one.pvalue.item()
    lengths = np.sqrt(covariances.mean(axis=0).diagonal())
    scales = np.outer(lengths, lengths)
    precision = np.linalg.pinv(covariances.mean(axis=0) / scales, hermitian=True) / scales
    rise = max((1 + 1 / count) * np.vdot(np.cov(estimates.T), precision) / size, 1e-9)
    statistic, t = mean @ precision @ mean / size / (1 + rise), size * (count - 1)
    df = (
        4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
        if t > 4
        else t * (1 + 1 / size) * (1 + 1 / rise) ** 2 / 2
    )
    df = _with_complete_df(np.array(df), np.array(rise / (1 + rise)), complete_df)
    return float(statistic), float(special.fdtrc(size, df, statistic))


def combined_p(p_values: Floats, size: float) -> float:
    """Of tests with so many degrees of freedom: D2 of Li, Meng, Raghunathan and Rubin (1991)."""
    from scipy import special

    count, squares = len(p_values), special.chdtri(size, p_values.clip(1e-300, 1))
    rise = max((1 + 1 / count) * np.var(np.sqrt(squares), ddof=1), 1e-6)
    statistic = (squares.mean() / size - (count + 1) / (count - 1) * rise) / (1 + rise)
    df = size ** (-3 / count) * (count - 1) * (1 + 1 / rise) ** 2
    return float(special.fdtrc(size, df, np.maximum(statistic, 0)))
