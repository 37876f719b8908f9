"""Golden masters: whole fits whose numbers a refactoring must leave alone.

``python -m tests.golden.make_masters`` writes them again, after a change that should move them.
Of ``method="lqa"``, only the numbers that come from the posterior are ever written again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.genmod import families

import gamscad
from tests.support import fit, with_response

HERE = Path(__file__).parent
SMALL = "y ~ s(x, k=12) + s(z, k=12) + w + g"
# The data's family, the formula, and the arguments of `tests.support.fit`.
MODELS = {
    "gaussian": ("gaussian", "y ~ s(x) + s(z) + w + g", {}),
    "weighted": ("gaussian", SMALL, {"weights": "prior", "freq_weights": "times"}),
    "degrees": ("gaussian", "y ~ s(x, degree=3, k=15) + s(z, degree=1) + s(w, degree=0, k=9)", {}),
    "by factor": ("gaussian", "y ~ s(x, by=g, k=10) + z", {}),
    "by number": ("gaussian", "y ~ s(x, k=10) + s(z, by=w, k=10)", {}),
    "cyclic": ("gaussian", "y ~ s(x, period=1, k=15) + s(when, k=10)", {}),
    "select": ("gaussian", SMALL + " + s(prior, k=8)", {"select": True}),
    "cv": ("gaussian", SMALL, {"criterion": "cv"}),
    "per term": ("gaussian", SMALL, {"per_term": True, "criterion": "bic"}),
    "jump": ("gaussian", "I(eta + (y - eta) / 5 + 3 * (x > 0.37)) ~ s(x) + s(z, k=9) + w + g", {}),
    "outliers": ("gaussian", "I(eta + (y - eta) ** 3 / 4) ~ s(x, k=20) + s(z, k=20)", {}),
    "binomial": ("binomial", SMALL, {"family": "binomial"}),
    "probit": ("binomial", SMALL, {"family": families.Binomial(families.links.Probit())}),
    "poisson": ("poisson", SMALL + " + offset(np.log(exposure))", {"family": "poisson"}),
    "gamma": ("gamma", SMALL, {"family": "gamma"}),
    "negative binomial": ("negative_binomial", SMALL, {"family": "negative_binomial"}),
    "tweedie": ("tweedie", SMALL, {"family": "tweedie"}),
    "inverse gaussian": ("inverse_gaussian", SMALL, {"family": "inverse_gaussian"}),
    "sampled": ("gaussian", SMALL, {"sampling_weights": "prior"}),
    "sampled gamma": ("gamma", SMALL, {"family": "gamma", "sampling_weights": "prior"}),
    "student t": ("gaussian", SMALL, {"family": "student_t"}),
    "quantile": ("gaussian", SMALL, {"family": gamscad.Quantile(0.8)}),
    "dispersion": ("gaussian", SMALL, {"dispersion": "s(w, k=5)"}),
    "ar1": ("gaussian", SMALL, {"correlation": gamscad.AR1("exposure")}),
    "random": ("gaussian", "y ~ s(x, k=12) + s(z, k=12) + w + (1 | g)", {}),
    "increasing": ("gaussian", "y ~ s(x, k=12) + s(w, k=12, constraint='increasing')", {}),
    "clusters": ("gaussian", SMALL, {"clusters": "firm"}),
    "random counts": ("poisson", "y ~ s(x, k=12) + w + (1 | firm)", {"family": "poisson"}),
    "jump under a link": ("binomial", "I(y * (x < 0.6)) ~ s(x) + w", {"family": "quasipoisson"}),
    "surface": ("gaussian", "y ~ s(w, k=6) + te(x, z, k=4)", {}),
}
CASES = [(name, "adaptive") for name in MODELS] + [(n, "lqa") for n in MODELS if n != "surface"]
OF_THE_POSTERIOR = {"bse", "bands", "simultaneous", "averaged"}


def numbers(name, method):
    source, formula, options = MODELS[name]
    frame = with_response(source)
    frame["when"] = pd.Timestamp("2020") + pd.to_timedelta((900 * frame["z"]).round(), "D")
    frame["firm"] = frame.index % 40
    rows = frame[:6].assign(x=[-0.2, 0.1, 0.4, 0.6, 0.9, 1.3])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of extrapolation and overdispersion
        result = fit(formula, frame, method=method, **options)
        first, at = result.smooths.index[0], rows["x"][1:5]
        found = {
            "statistics": [result.edf, result.scale, result.llf, result.null_deviance],
            "params": result.params,
            "knots": result.knots["coef"],
            "lam": result.lam,
            "prediction": result.predict(rows),
            "bse": result.bse,
            "bands": result.get_prediction(rows[1:5]).summary_frame(),
            "slope": result.partial_effect(first, at, deriv=1)["effect"],
            "simultaneous": result.partial_effect(first, at, simultaneous=True)["ci_upper"],
            "averaged": result.averaged().predict(rows),
            "tests": result.smooths[["pvalue", "pvalue_nonlinear"]],
            "knot probabilities": result.knot_probabilities(first)["nearby"][:8],
        }
    return {key: np.ravel(values).tolist() for key, values in found.items()}


def write(method):
    file = HERE / f"{method}.json"
    masters = json.loads(file.read_text()) if method == "lqa" else {}
    for name in (name for name, used in CASES if used == method):
        for key, found in numbers(name, method).items():
            if method != "lqa" or key in OF_THE_POSTERIOR:
                masters.setdefault(name, {})[key] = [float(f"{v:.9g}") for v in found]
    lines = [f"{json.dumps(name)}: {json.dumps(found)}" for name, found in masters.items()]
    file.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write("adaptive")
    write("lqa")
