"""A smooth is judged against the noise where it bends."""

import numpy as np
import pytest

from tests.support import fit

X = np.linspace(0, 1, 2000)


def design_effect(y, **options):
    result = fit("y ~ s(x)", {"x": X, "y": y, "g": np.arange(2000) // 10}, **options)
    return result._state.uncertainty.found.selection.fit.state.problem.design_effect(0)


def noise(rows=2000):
    return np.random.default_rng(0).normal(size=rows)


def test_even_noise_has_none():
    assert 1 <= design_effect(np.sin(6 * X) + noise()) < 1.1


def test_noise_counts_where_the_leverage_is():
    at_ends, in_middle = (1 + 5 * (np.abs(X - 0.5) > 0.48), 1 + 5 * (np.abs(X - 0.5) < 0.02))
    assert design_effect(np.sin(6 * X) + at_ends * noise()) > 1.5
    assert design_effect(np.sin(6 * X) + in_middle * noise()) < 1.2


def test_that_of_clusters_is_kishs():
    y = np.sin(6 * X) + noise() + np.repeat(noise(2200)[2000:], 10)
    assert design_effect(y, clusters="g") == pytest.approx(1 + 9 * 0.5, rel=0.25)


def test_the_shortcut_for_many_rows_gives_nearly_the_same(monkeypatch):
    y = np.sin(6 * X) + (1 + 5 * (X > 0.9)) * noise()
    exact = design_effect(y)
    monkeypatch.setattr("gamscad.smoothing.design_effects.QUICKER_FROM", 1000)
    assert 1.3 < exact != design_effect(y) == pytest.approx(exact, rel=0.05)
