"""Data and independent reference computations that the tests share."""

import numpy as np
import pandas as pd

import gamscad

MODEL_OPTIONS = "sampling_weights dispersion hurdle correlation clusters survey_strata ties".split()


def curved(n=300, seed=0, noise=0.3):
    """A sine in x, a kink in z, a line in w and a three-level factor g."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["x", "z", "w"])
    frame["g"] = rng.choice(["a", "b", "c"], n)
    truth = np.sin(2 * np.pi * frame["x"]) + 3 * (frame["z"] - 0.4).abs() + frame["w"]
    frame["truth"] = truth + 0.5 * (frame["g"] == "b")
    return frame.assign(y=frame["truth"] + noise * rng.standard_normal(n))


def with_response(family, n=400, seed=0):
    """`curved` with a response from the family, an exposure, and two kinds of weight."""
    frame, rng = curved(n, seed), np.random.default_rng(seed + 1)
    eta = (frame["truth"] - 1).to_numpy()
    frame["exposure"], frame["prior"] = rng.uniform(0.5, 2, (2, n))
    frame["times"] = rng.integers(1, 4, n)
    mean = np.exp(eta)
    draw = {
        "gaussian": lambda: rng.normal(eta),
        "binomial": lambda: rng.binomial(1, mean / (1 + mean)),
        "poisson": lambda: rng.poisson(mean),
        "gamma": lambda: rng.gamma(4, mean / 4),
        "inverse_gaussian": lambda: rng.wald(mean, 10),
        "negative_binomial": lambda: rng.negative_binomial(2, 2 / (2 + mean)),
        "tweedie": lambda: rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2),
    }
    return frame.assign(y=draw[family](), eta=eta)


def fit(formula, data, family="gaussian", weights=None, freq_weights=None, **options):
    of_model = {name: options.pop(name) for name in MODEL_OPTIONS if name in options}
    model = gamscad.gam(
        formula, data, family=family, weights=weights, freq_weights=freq_weights, **of_model
    )
    return model.fit(**options)


def truncated_powers(x, knots, degree):
    """The dense design of the paper, without its constant."""
    x = np.asarray(x)[:, None]
    return np.hstack([x ** np.arange(1, degree + 1), (x > knots) * (x - knots) ** degree])


def close(actual, expected, tolerance=1e-7):
    expected = np.asarray(expected, dtype=float)
    scale = np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(
        np.asarray(actual, dtype=float), expected, rtol=0, atol=tolerance * scale
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def later_fits():
    """Small fits that between them use all that format 1 could not hold."""
    frame = curved(150).assign(y=lambda d: d["truth"] + (d["y"] - d["truth"]) * d["w"] ** 2)
    return {
        "breaks": fit("y ~ s(z, n_knots=1, k=6)", frame),
        "uneven": fit("y ~ s(x, k=4) + s(z, k=4, degree=1) + w + g", frame),
        "mixed": gamscad.gam("y ~ x + (x | g)", frame, correlation=gamscad.AR1("z", by="g")).fit(),
        "surface": fit("y ~ te(x, z, k=1)", frame),
        "quantile": fit("y ~ s(x, k=4)", frame, gamscad.Quantile(0.7)),
        "clusters": fit(
            "y ~ x + I(firm < 1)", frame.assign(firm=frame.index // 5), clusters="firm"
        ),
        "survey": fit("y ~ x", frame, survey_strata="g"),
        "cox": fit("Surv(w, y > 1) ~ s(x, k=4) + z + strata(g)", frame),
        "tv": fit("Surv(w, y > 1) ~ x + tv(z, k=2)", frame),
        "ordinal": fit("np.round(y) ~ s(x, k=4) + g", frame, "ordinal"),
        "curves": fit("y ~ s(x, k=4) + s(x, g, bs='fs', k=4)", frame),
        "beta": fit("w ~ x", frame, "beta"),
        "multinomial": fit("g ~ s(x, k=4)", frame, "multinomial"),
        "hurdle": fit("np.floor(3 * w) ~ x", frame, "poisson", hurdle="z"),
        "dispersion": gamscad.gam("y ~ x", frame, family="student_t", dispersion="w").fit(),
    }
