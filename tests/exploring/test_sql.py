"""Two databases give what predict() gives."""

import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

import gamscad
from tests.exploring.models import BEYOND, MODELS, ROWS, fitted, loaded
from tests.support import fit

pytestmark = [
    pytest.mark.filterwarnings("ignore::gamscad.ExtrapolationWarning"),
    pytest.mark.filterwarnings("ignore::gamscad.LeftOutWarning"),
]
NEW = pd.concat([ROWS[:100], BEYOND], ignore_index=True)
GAPPY = NEW.assign(
    **{name: NEW[name].mask(NEW.index % 17 == i) for i, name in enumerate("x z w g day".split())}
)


def agrees(sql, rows, expected):
    query = f"SELECT {sql} FROM t"
    with closing(sqlite3.connect(":memory:")) as lite, duckdb.connect() as duck:
        rows.to_sql("t", lite, index=False)
        duck.register("t", rows)
        for database in (lite, duck):
            found = np.array(database.execute(query).fetchall(), dtype=float)[:, 0]
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"ordinal"}))
def test_each_kind_of_model_beyond_the_data_and_on_nulls(name, tmp_path):
    result, rows = loaded(fitted(name), tmp_path), GAPPY.assign(firm=GAPPY["firm"] + 3)
    agrees(result.to_sql(), rows, result.predict(rows))
    agrees(
        result.to_sql("linear", random=False), rows, result.predict(rows, "linear", random=False)
    )


@pytest.mark.parametrize(
    "terms",
    [
        "s(x, period=1) + s(z, degree=0) + s(w, degree=3, k=60, lam=0)",
        "s(x, degree=1, n_knots=2, flat='left') + s(z, constraint='convex')",
        "te(x, z, period=[1, None], k=5) + te(w, prior, k=4)",
        "0 + g + C(times, Sum):x + poly(z, 3) + scale(w)",
        "np.log1p(np.abs(x)) + I(z**2 / 2 - 7 % (times + 1)) + I((x > 0.5) & ~(g == 'a'))",
        "np.where(g.isin(['a', 'c']), x, -z) + w.clip(0.2, 0.7) + I(times / 2)",
        "I((x > 0.2) + (z > 0.2)) + C(z > 0.4) + s(w, by=interaction(g, g), k=4)",
        "s(x.fillna(0.3)) + C(day.dt.year >= 1970) + I(day.dt.month) + s(z, by=yes)",
    ],
)
def test_each_kind_of_term(terms):
    result = fit(f"y ~ {terms}", ROWS)
    agrees(result.to_sql(), GAPPY, result.predict(GAPPY))


def test_a_jump_falls_on_the_right_side_of_each_row():
    rows = ROWS.assign(y=ROWS["y"] + 9 * (ROWS["x"] > 0.4))
    result = fit("y ~ s(x)", rows)
    assert "jump" in result.breaks()["kind"].tolist()
    agrees(result.to_sql(), rows, result.predict(rows))


@pytest.mark.parametrize("link", ["CLogLog", "LogLog", "Cauchy"])
def test_links(link):
    result = fit("yes ~ x + g", ROWS, families.Binomial(getattr(families.links, link)()))
    agrees(result.to_sql(), NEW, result.predict(NEW))


def test_each_level_of_an_ordinal_response():
    for level, chances in fitted("ordinal").predict(GAPPY).items():
        agrees(fitted("ordinal").to_sql(level=level), GAPPY, chances)


def test_a_raw_table():
    def raw(rows):
        rare = rows["g"].mask(rows.index % 50 == 7, (rows.index % 150).astype(str))
        flag = rows["yes"].astype("boolean").mask(rows.index % 9 == 0)
        return rows[["y", "x", "z", "w", "day", "times"]].assign(
            g=rare.astype("category"), flag=flag
        )

    result = gamscad.gam("y ~ s(.)", raw(GAPPY), missing="indicate").fit()
    rows = raw(GAPPY).assign(times=GAPPY["times"].shift(), x=3 * GAPPY["x"])
    assert result.predict(rows).notna().all() and "g[T.(other)]" in result.params
    agrees(result.to_sql(), rows, result.predict(rows))


def test_a_new_level_is_null_or_the_average():
    rows = NEW.assign(g=NEW["g"].replace("b", "new"))
    for result in (fitted("weighted"), fitted("gamma")):
        expected = result.predict(rows, unseen="average")
        agrees(result.to_sql(unseen="average"), rows, expected)
        agrees(result.to_sql(), rows, expected.mask(rows["g"] == "new"))


def test_names_and_levels_stay_text():
    levels = {"a": "it's'); DROP TABLE t; --", "b": '{0} "b" \\', "c": "é\n%s ?"}
    rows = ROWS.assign(g=ROWS["g"].map(levels)).rename(
        columns={"x": 'x" FROM t; --', "g": "{select}"}
    )
    result = gamscad.gam("y ~ s(.)", rows[["y", 'x" FROM t; --', "{select}"]]).fit()
    agrees(result.to_sql(), rows, result.predict(rows))


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ bs(x, df=4)", {}, r"cannot write bs\(x, df=4\)"),
        ("y ~ s(day - day.dt.normalize())", {}, "durations"),
        ("y ~ s(x, firm, bs='fs', k=4)", {}, "random=False"),
        ("yes ~ x", {"family": families.Binomial(families.links.Probit())}, "Probit"),
        ("grade ~ x", {"family": "ordinal"}, "level="),
    ],
)
def test_what_sql_lacks_is_refused_by_name(formula, options, words):
    with pytest.raises(gamscad.InputError, match=words):
        fit(formula, ROWS, **options).to_sql()
