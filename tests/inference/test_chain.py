from collections import Counter
from itertools import combinations

import numpy as np

from gamscad.inference.chain import sample_subsets


def test_the_chain_visits_subsets_with_their_exact_probabilities():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(8, 5)).cumsum(axis=1)
    z = design[:, 2] * 0.7 + rng.normal(size=8)
    subsets = [(0, *extra) for size in range(5) for extra in combinations(range(1, 5), size)]
    losses = np.array(
        [np.linalg.lstsq(design[:, s], z, rcond=None)[1][0] + 2 * len(s) for s in subsets]
    )
    exact = np.exp(-losses / 2) / np.exp(-losses / 2).sum()
    visits = Counter(map(tuple, sample_subsets(design, z, 1, 2.0, np.array([0]), 8000, rng)))
    np.testing.assert_allclose([visits[s] / 8000 for s in subsets], exact, atol=0.02)
