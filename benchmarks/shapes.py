"""Shapes of model whose time could grow much faster than their size."""

import numpy as np
import pandas as pd
from scipy import signal, special

import gamscad
from benchmarks.peers import run_r
from benchmarks.speed import fit, measured, timed, warm_up


def seconds(formula, frame, repeats=3, **options):
    return timed(lambda: gamscad.gam(formula, frame, **options).fit(), repeats)[0]


def by_level(levels, rows):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(levels), rows)
    x, z = rng.uniform(size=(2, len(g)))
    curve, noise = np.sin(2 * np.pi * x + g), rng.normal(0, 0.3, len(g))
    return pd.DataFrame({"x": x, "z": z, "g": g, "y": curve + noise, "w": curve * z + noise})


def levels():
    warm_up(fit)
    curves = [seconds("y ~ s(x, by=C(g))", by_level(n, 100), 2) for n in (20, 200)]
    surfaces = [seconds("w ~ te(x, z, by=C(g))", by_level(n, 1000), 2) for n in (2, 10)]
    return measured(
        ("`s(x, by=C(g))`, 200 levels of 100 rows, s", curves[1], None),
        ("The same, over 20 levels", curves[1] / curves[0], 15),
        ("`te(x, z, by=C(g))`, 10 levels of 1,000 rows, s", surfaces[1], None),
        ("The same, over 2 levels", surfaces[1] / surfaces[0], 7.5),
    )


def constraints():
    """On 25,000 rows of a wavy curve, which the constraint contradicts."""
    warm_up(fit)
    rng = np.random.default_rng(0)
    x = rng.uniform(size=25_000)
    eta = 2 * x + 0.5 * np.sin(25 * x)
    for family, y in {
        "gaussian": rng.normal(eta, 0.5),
        "poisson": rng.poisson(np.exp(eta)),
    }.items():
        held, free = (
            seconds(f"y ~ s(x{option})", {"x": x, "y": y}, family=family)
            for option in (", constraint='increasing'", "")
        )
        yield from measured((f"A constraint, over the fit without it: {family}", held / free, 5))


def correlated_curves():
    """A beta fit of 10 subjects at 49 times."""
    warm_up(fit)
    rng, t = np.random.default_rng(0), np.arange(49)
    level, wave = rng.normal(size=(2, 10, 1))
    noise = signal.lfilter([0.15], [1, -0.6], rng.normal(size=(10, 49)))
    mean = special.expit(np.sin(t / 8) + 0.4 * level + 0.3 * wave * np.cos(t / 10) + noise).ravel()
    y = rng.beta(200 * mean, 200 * (1 - mean))
    rows = {"t": np.tile(t, 10), "g": np.repeat(list("abcdefghij"), 49), "y": y}
    with_ar1, without = (
        seconds("y ~ s(t) + s(t, g, bs='fs')", rows, 3, family="beta", correlation=errors)
        for errors in (gamscad.AR1("t", by="g"), None)
    )
    return measured(
        ("Random curves in a beta fit of 490 rows: with AR(1), over without", with_ar1 / without, 5)
    )


def crossed(count=2000):
    """lmer is given the columns of our curve, with our knots."""
    warm_up(fit)
    rng = np.random.default_rng(0)
    (g, h), x = rng.integers(count, size=(2, 10 * count)), rng.uniform(size=10 * count)
    truth = np.sin(6 * x) + rng.normal(size=count)[g] + rng.normal(0, 0.5, count)[h]
    frame = pd.DataFrame({"x": x, "g": g, "h": h, "y": rng.normal(truth)})
    ours, result = timed(gamscad.gam("y ~ s(x) + (1 | g) + (1 | h)", frame).fit)
    degree = int(result.smooths["degree"].item())
    columns = [x**power for power in range(1, degree + 1)]
    columns += [(x - knot).clip(0) ** degree for knot in result.knots["knot"]]
    fixed = {f"x{i}": column for i, column in enumerate(columns)}
    theirs, error = run_r("shapes.R", frame.drop(columns="x").assign(truth=truth, **fixed))
    return measured(
        (f"{count:,} × {count:,} crossed levels and {len(frame):,} rows, s", ours, None),
        ("The same, over `lmer`", ours / theirs, 1),
        ("Its error, over `lmer`'s", np.mean((result.fittedvalues - truth) ** 2) / error, 1.01),
    )
