import json

import numpy as np
import pytest

from tests.golden.make_masters import CASES, HERE, numbers

# A simulated critical value depends on the signs of singular vectors, which LAPACK is free to pick.
TOLERANCES = {"simultaneous": 0.02}
# Over a run of zeros the equations are nearly singular, so rounding shows in the sixth digit.
OF_CASES = {("jump under a link", "adaptive"): 1e-4}


@pytest.mark.parametrize(("name", "method"), CASES)
def test_the_numbers_are_those_of_the_master(name, method):
    master = json.loads((HERE / f"{method}.json").read_text())[name]
    for key, found in numbers(name, method).items():
        share = TOLERANCES.get(key, OF_CASES.get((name, method), 1e-6))
        tolerance = share * np.nanmax(np.abs(master[key]), initial=0)
        np.testing.assert_allclose(found, master[key], rtol=0, atol=tolerance, err_msg=key)
