"""What an R user types works, or gets its cure."""

import numpy as np
import pytest

import gamscad
from tests.support import close, curved, fit


@pytest.fixture
def frame():
    frame, rng = curved(), np.random.default_rng(0)
    trials = rng.integers(0, 9, 300)
    wins = rng.binomial(trials, 1 / (1 + np.exp(1 - frame["y"])))
    frame = frame.assign(code=np.arange(300) % 2, wins=wins, losses=trials - wins, trials=trials)
    return frame.assign(
        both=frame["g"] + ":" + frame["code"].astype(str), share=wins / trials.clip(1)
    )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("factor(code) + s(x, by=as.factor(code))", "s(x, by=C(code))"),
        ("s(x, by=g:code)", "s(x, by=both)"),
        ("g*factor(code) + s(x, by = g:factor(code))", "s(x, by=both)"),
        *((f"s(x, bs='{basis}')", "s(x)") for basis in ("cr", "tp", "ps", "ad")),
        ('s(x, bs="cc", period=1)', "s(x, period=1)"),
    ],
)
def test_the_same_model(frame, theirs, ours, tmp_path):
    fit(f"y ~ {theirs}", frame).save(tmp_path / "model.json")
    close(
        gamscad.load(tmp_path / "model.json").predict(frame),
        fit(f"y ~ {ours}", frame).fittedvalues,
        1e-6,
    )


def test_cbind_and_the_quasi_families(frame, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    expected = fit("share ~ s(x)", frame, "binomial", "trials", scale="X2")
    for rows in (frame, dd.from_pandas(frame, 2)):
        fit("cbind(wins, trials - wins) ~ s(x)", rows, "quasibinomial").save(
            tmp_path / "model.json"
        )
        loaded = gamscad.load(tmp_path / "model.json")
        close(
            [loaded.nobs, loaded.scale, *loaded.bse], [expected.nobs, expected.scale, *expected.bse]
        )
    close(
        fit("wins ~ x", frame, "quasipoisson").bse,
        fit("wins ~ x", frame, "poisson", scale="X2").bse,
    )


def test_a_callers_own_name_still_counts(frame):
    factor = 2
    close(
        gamscad.gam("y ~ I(factor * x)", frame).fit().params.iloc[1] * factor,
        fit("y ~ x", frame).params["x"],
    )


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("y ~ I(code^2)", r"Write code\*\*2"),
        ("y ~ s(x, bs='cc')", "period="),
        ("y ~ s(x, bs='gp')", "Leave it out"),
        ("y ~ poly(x, 2, raw=TRUE)", "Write True"),
        ("y ~ sqrt(x)", "np.sqrt"),
        ("y ~ d$x", "column alone"),
        ("y ~ I(g %in% c('a'))", "isin"),
        ("y ~ ns(x, 3)", r"s\(x\)"),
        ("cbind(wins, losses) ~ x", "family='binomial'"),
        ("y ~ tensor(x)", "The choices are"),
        ("y ~ centre(x)", "Did you mean 'center'"),
    ],
)
def test_the_cure(frame, formula, cure):
    with pytest.raises(gamscad.InputError, match=cure):
        gamscad.gam(formula, frame)
