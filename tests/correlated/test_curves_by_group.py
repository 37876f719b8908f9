import numpy as np

from tests.support import close, curved, fit


def test_a_random_intercept_holds_the_means_of_curves_by_its_levels():
    frame = curved(240).assign(plant=[f"p{i % 12}" for i in range(240)])
    frame["y"] += np.sin(np.arange(240) % 12)
    result = fit("y ~ s(x) + s(x, by=plant) + s(z) + w + g + (1 | plant)", frame)
    plain = fit("y ~ s(x) + s(z) + w + g + (1 | plant)", frame)
    assert list(result.params.index) == list(plain.params.index)
    close(*(r.variance_components.iloc[0, 2:] for r in (result, plain)), 0.05)
