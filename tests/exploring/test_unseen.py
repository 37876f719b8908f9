"""A new level gets the average, over the fitted rows, of what each level would give."""

import dask.dataframe as dd
import numpy as np
import pytest

import gamscad
from tests.fixtures.make_format_1 import HERE
from tests.support import close, curved, fit

ROWS = curved().assign(h=lambda d: np.where(d["w"] > 0.8, "u", "v"), times=np.arange(300) % 3 + 1)
NEW = ROWS[(ROWS["x"] - 0.5).abs() < 0.3][:8]


def over_levels(result, rows, name):
    shares = ROWS.groupby(name)["times"].sum() / ROWS["times"].sum()
    return sum(
        s * result.predict(rows.assign(**{name: k}), unseen="average") for k, s in shares.items()
    )


@pytest.mark.parametrize("terms", ["s(x) + g + h", "z * C(g, Sum) + C(g, Sum):h", "s(x, by=g) + h"])
def test_it_is_the_average_of_the_levels(terms, tmp_path):
    fit(f"y ~ {terms}", ROWS, freq_weights="times").save(tmp_path / "model.json")
    result, new = gamscad.load(tmp_path / "model.json"), NEW.assign(g="d", h=["w", "u"] * 4)
    found = result.predict(new, unseen="average")
    close(found, over_levels(result, new, "g"))
    close(result.predict(new.assign(h="w"), unseen="average"), over_levels(result, new, "h"))
    close(result.predict(dd.from_pandas(new, 2), unseen="average").compute(), found)
    known, averaged = (result.get_prediction(NEW, unseen=u) for u in ("raise", "average"))
    close(averaged.summary_frame(), known.summary_frame())
    close(result.get_prediction(new, unseen="average").predicted_mean, found)


def test_it_is_refused_unasked():
    with pytest.raises(gamscad.DataError, match="unseen='average'"):
        fit("y ~ g", ROWS).predict({"g": ["d"]})


def test_an_old_file_lacks_the_shares_and_says_so():
    with pytest.raises(gamscad.InputError, match="Fit the model again"):
        gamscad.load(HERE / "format-1-gaussian.json").predict(ROWS, unseen="average")
