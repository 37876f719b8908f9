"""select="all" keeps the terms that matter, of whatever kind."""

import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved, fit

RNG = np.random.default_rng(1)
ROWS = curved(600).assign(
    idle=RNG.normal(size=600),
    h=RNG.choice(list("pqrst"), 600),
    yes=lambda d: RNG.logistic(d["truth"] - 1) > 0,
    grade=lambda d: np.digitize(d["y"], [0.5, 1.5]),
    time=lambda d: RNG.exponential(np.exp(-d["truth"])),
    survey=RNG.lognormal(size=600),
)


def terms(result):
    return set(result.anova().index)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {}),
        ("y", {"method": "lqa"}),
        ("y", {"sampling_weights": "survey"}),
        ("y", {"family": gamscad.Quantile(0.5)}),
        ("grade", {"family": "ordinal"}),
        ("Surv(time, time > 0)", {}),
    ],
)
def test_the_fit_is_that_of_the_terms_that_stay(response, options, tmp_path):
    result = fit(f"{response} ~ s(x) + s(z) + w + g + idle + h", ROWS, select="all", **options)
    by_hand = fit(f"{response} ~ s(x) + s(z) + w + g", ROWS, select=True, **options)
    close(result.params, by_hand.params)
    result.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(loaded.predict(ROWS.drop(columns=["idle", "h"])), by_hand.predict())
    assert "evidence of an effect: idle, h." in " ".join(str(loaded.summary()).split())


def test_of_two_near_copies_one_stays():
    data = ROWS.assign(again=ROWS["w"] + 1e-3 * ROWS["idle"])
    assert len(terms(fit("y ~ s(x) + w + again", data, select="all")) & {"w", "again"}) == 1


def test_a_term_stays_while_another_holds_it():
    data = ROWS.assign(y=ROWS["y"] + ROWS["idle"] * (ROWS["w"] - ROWS["w"].mean()) * 3)
    assert terms(fit("y ~ idle * w + h * z", data, select="all")) == {"idle", "w", "idle:w", "z"}
    assert "h" in terms(fit("y ~ s(x, by=h)", ROWS, select="all"))
    assert terms(fit("y ~ w + s(idle, by=h)", ROWS, select="all")) == {"w"}
    assert "h" in terms(fit("I(y - truth) ~ 0 + h", ROWS, select="all"))


def test_a_perfect_predictor_stays():
    data = ROWS.assign(sure=ROWS["yes"] & (ROWS["idle"] > 0.5))
    with pytest.warns(gamscad.ConvergenceWarning, match="separation"):
        assert "sure" in terms(fit("yes ~ s(x) + sure + h", data, "binomial", select="all"))


def test_clusters_do_not_lend_their_noise_to_a_term():
    kept, town = 0, np.arange(600) // 15
    for rng in map(np.random.default_rng, range(20)):
        level, idle = rng.normal(size=(2, 40))[:, town]
        data = pd.DataFrame({"y": rng.normal(level), "idle": idle, "town": town})
        kept += "idle" in fit("y ~ idle", data, clusters="town", select="all").params
    assert kept <= 2


def test_every_term_may_go():
    assert fit("y ~ idle + h", ROWS, select="all").params.index.tolist() == ["Intercept"]
    assert fit("Surv(time, time > 0) ~ h", ROWS, select="all").params.empty


def test_a_removed_near_copy_does_not_widen_the_band_of_the_smooth_that_stays():
    data = ROWS.assign(again=ROWS["w"] + 1e-3 * ROWS["idle"])
    result = fit("y ~ s(x) + s(z) + g + s(w) + s(again)", data, select="all")
    (kept,) = terms(result) & {"s(w)", "s(again)"}
    assert result.partial_effect(kept)["se"].max() < 0.1 and result.anova()["pvalue"][kept] < 1e-6
