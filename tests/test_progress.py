import signal
from contextlib import nullcontext

import numpy as np
import pytest

import gamscad
from gamscad import progress
from gamscad.correlation import elimination
from tests.support import close, fit


@pytest.mark.parametrize(
    ("setting", "interactive", "slow", "shown"),
    [
        (True, False, False, True),
        (False, True, True, False),
        ("auto", True, True, True),
        ("auto", True, False, False),
        ("auto", False, True, False),
    ],
)
def test_when_the_bar_shows(frame, capsys, monkeypatch, setting, interactive, slow, shown):
    monkeypatch.setattr(progress, "_is_interactive", lambda: interactive)
    monkeypatch.setattr(progress, "SLOW_SECONDS", 0 if slow else 3600)
    fit("y ~ s(x)", frame, progress=setting)
    assert ("Fitting" in capsys.readouterr().err) == shown


def test_an_interrupt_is_not_swallowed_by_the_error_handling(frame):
    def interrupted(values):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gamscad.gam("y ~ s(f(x))", frame, context={"f": interrupted})


class Interrupting:
    """Stands for the bar, and sends what Ctrl-C sends at one step."""

    def __init__(self, at=None):
        self.at, self.steps = at, 0

    def __call__(self):
        self.steps += 1
        if self.steps == self.at:
            signal.raise_signal(signal.SIGINT)


@pytest.fixture(autouse=True)
def interruptible():
    """A shell starts its background jobs with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def fit_with(bar, model, monkeypatch, **options):
    monkeypatch.setattr("gamscad.model.progress_bar", lambda _: nullcontext(bar))
    return model.fit(**options)


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(size=(2, 200))
    g, h = rng.integers(12, size=(2, 200))
    y = np.exp(np.sin(5 * x) + rng.normal(0, 0.4, 12)[g] + rng.normal(0, 0.4, 200))
    return {
        "x": x,
        "z": z,
        "g": g,
        "h": h,
        "y": y,
        "count": y.round().clip(0, 3),
        "e": z < 0.8,
        "t": np.arange(200),
    }


@pytest.mark.parametrize(
    ("formula", "options", "method"),
    [
        ("y ~ s(x)", {}, "adaptive"),
        ("y ~ s(x)", {}, "lqa"),
        ("y ~ te(x, z)", {}, "adaptive"),
        ("y ~ x + (1 | g) + (1 | h)", {}, "adaptive"),
        ("y ~ x", {"correlation": gamscad.AR1("t")}, "adaptive"),
        ("count ~ s(x)", {"family": "ordinal"}, "adaptive"),
        ("Surv(y, e) ~ s(x)", {"family": "cox"}, "adaptive"),
    ],
)
def test_every_kind_of_fit_takes_steps_and_stops_at_an_interrupt(
    rows, monkeypatch, formula, options, method
):
    model, whole = gamscad.gam(formula, rows, **options), Interrupting()
    expected = fit_with(whole, model, monkeypatch, method=method).params
    bar = Interrupting(at=whole.steps // 2 + 1)
    with pytest.raises(KeyboardInterrupt):
        fit_with(bar, model, monkeypatch, method=method)
    assert 1 < bar.steps == bar.at
    close(fit_with(Interrupting(), model, monkeypatch, method=method).params, expected)


def test_each_factorisation_in_the_search_for_variances_is_a_step(rows, monkeypatch):
    bar, steps, factorise = Interrupting(), [], elimination.factorise
    monkeypatch.setattr(elimination, "factorise", lambda m: steps.append(bar.steps) or factorise(m))
    fit_with(bar, gamscad.gam("y ~ x + (1 | g) + (1 | h)", rows), monkeypatch)
    assert len(steps) > 20
    assert np.bincount(steps).max() <= 4
