"""Newton's first step overshoots where a small group has many events among rare ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.support import close, fit


@pytest.mark.parametrize("base", [-2.2, -3, -4.5])
@pytest.mark.parametrize("seed", range(4))
def test_the_fit_still_reaches_the_maximum(base, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.normal(size=1500), "risky": np.arange(1500) < 33})
    rows["y"] = np.where(rows["risky"], rows.index >= 3, rng.logistic(base + rows["x"]) > 0) * 1
    peer = smf.logit("y ~ x + risky", rows).fit(method="bfgs", gtol=1e-10, maxiter=500, disp=False)
    close(fit("y ~ x + risky", rows, "binomial").fittedvalues, peer.predict(), 1e-5)
    assert fit("y ~ s(x) + risky", rows, "binomial").llf > peer.llf - 1
