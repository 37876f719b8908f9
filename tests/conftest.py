import matplotlib
import pytest

from tests.support import curved, fit

matplotlib.use("agg")


@pytest.fixture
def frame():
    return curved()


@pytest.fixture(scope="session")
def result():
    return fit("y ~ s(x) + s(z) + w + g", curved())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
