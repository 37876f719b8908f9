"""aliased="drop" gives the fit that is left once the collinear columns are taken out by hand."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import gamscad
from tests.support import close, curved

pytestmark = pytest.mark.filterwarnings("ignore::gamscad.LeftOutWarning")
ROWS = curved().assign(
    total=lambda d: d["x"] + d["z"],
    is_b=lambda d: d["g"] == "b",
    h=lambda d: np.where(d["g"] == "c", "z", np.where(d["w"] > 0.5, "u", "v")),
    copy=lambda d: d["g"].str.upper(),
    time=lambda d: np.exp(-d["y"]),
)


def dropping(formula, **options):
    return gamscad.gam(formula, ROWS, aliased="drop", **options).fit()


@pytest.mark.parametrize(
    ("given", "left", "names"),
    [
        ("x + z + total + g + is_b + copy", "x + z + g", "total, is_b, copy."),
        ("s(x) + s(z) + s(total)", "s(x) + s(z)", "s(total)."),
        ("s(x) + s(z) + total + g", "s(x) + s(z) + g", "total."),
    ],
)
@pytest.mark.parametrize("response", ["y", "Surv(time, w < 0.8)"])
def test_later_terms_go_with_one_notice(response, given, left, names):
    with pytest.warns(gamscad.LeftOutWarning) as caught:
        result = dropping(f"{response} ~ {given}")
    (notice,) = (str(w.message) for w in caught if w.category is gamscad.LeftOutWarning)
    assert notice.endswith(f"collinear with other terms: {names}")
    assert notice in " ".join(str(result.summary()).split())
    by_hand = gamscad.gam(f"{response} ~ {left}", ROWS).fit()
    close(result.predict(ROWS[["x", "z", "g"]]), by_hand.predict())
    close(result.bse, by_hand.bse)


@pytest.mark.filterwarnings("ignore:The design matrix is rank")
@pytest.mark.parametrize("terms", ["g + h", "g * h", "x * g + x * h"])
def test_a_factor_loses_only_the_columns_that_it_must(terms, tmp_path):
    result, peer = dropping(f"y ~ {terms}"), smf.ols(f"y ~ {terms}", ROWS).fit()
    assert len(result.params) == peer.df_model + 1 < len(peer.params)
    close(result.fittedvalues, peer.fittedvalues)
    close(eval(result.equation().partition(" = ")[2], dict(ROWS)), peer.fittedvalues)
    result.save(tmp_path / "model.json")
    loaded = gamscad.load(tmp_path / "model.json")
    close(loaded.predict(ROWS), peer.fittedvalues)
    assert str(loaded.summary()) == str(result.summary())


def test_it_is_never_done_unasked():
    with pytest.raises(gamscad.DataError, match="aliased='drop'"):
        gamscad.gam("y ~ x + z + total", ROWS).fit()
