"""Our error over a peer's, with its standard error."""

from typing import NamedTuple

import numpy as np

from benchmarks.report import against

RESAMPLES = 1000


class Ratio(NamedTuple):
    value: float
    se: float

    @classmethod
    def of(cls, ours, theirs, average=np.mean):
        """From the errors on the same replicates or folds, by resampling those in pairs."""
        ours, theirs = np.asarray(ours), np.asarray(theirs)
        drawn = np.random.default_rng(0).integers(len(ours), size=(RESAMPLES, len(ours)))
        ratios = average(ours[drawn], axis=1) / average(theirs[drawn], axis=1)
        return cls(average(ours) / average(theirs), ratios.std())

    @classmethod
    def geometric_mean(cls, ratios):
        """Of these cases; it says nothing of others."""
        values, errors = np.transpose(ratios)
        mean = np.exp(np.log(values).mean())
        return cls(mean, mean * np.linalg.norm(errors / values) / len(values))

    def against(self, high=None, layout="{:.2f}"):
        return f"{against(self.value, high=high, layout=layout)} ± {layout.format(self.se)}"
