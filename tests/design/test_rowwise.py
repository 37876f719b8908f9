"""A term's value depends on its own row alone."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gamscad
from tests.support import close, curved

OWN = {
    "pd": pd,
    "above_median": lambda v: v > v.median(),
    "winsorised": lambda v: v.clip(upper=v.quantile(0.995)),
    "since_first": lambda v: v - v.min(),
    "at_most_one": lambda v: v / max(v.max(), 1),
    "tiny_centred": lambda v: 1e-20 * (v - v.mean()),
    "first_level": lambda v: v == min(v),
    "known_only": lambda v: np.array([{"a": 1, "b": 4, "c": 2}[level] for level in v]),
}


@pytest.mark.parametrize(
    "term",
    [
        "I(x > x.median())",
        "I(x > np.quantile(x, 0.9))",
        "I(x * (x.max() < 1e9))",
        "I(x.rank() > 290)",
        "I(x / len(x))",
        "I(x - x.iloc[0])",
        "I(np.isin(x.round(1), z.round(2)))",
        "I(x.groupby(g).transform('mean'))",
        "I(x * g.duplicated())",
        "C(pd.cut(x, 3, labels=False))",
        "s(z, by=above_median(x))",
        "offset(since_first(x))",
        "winsorised(x)",
        "at_most_one(x)",
        "tiny_centred(x)",
        "lag(x)",
    ],
)
def test_a_term_that_reads_other_rows_is_refused_on_every_data_set(term):
    for seed in range(10):
        with pytest.raises(gamscad.DataError, match="more than that row"):
            gamscad.gam(f"y ~ w + {term}", curved(seed=seed), context=OWN)


@pytest.mark.parametrize(
    "term",
    [
        "I(x * (year - year.min() + 1))",
        "I(x * (since_first(year) + 1))",
        "I(x * first_level(g))",
        "I(x * known_only(g) * first_level(g))",
    ],
)
def test_the_partitioning_cannot_hide_it(frame, term):
    frame["year"] = 2000 + OWN["known_only"](frame["g"])
    lazy = dd.concat([dd.from_pandas(part, 1) for _, part in frame.groupby("g")])
    with pytest.raises(gamscad.DataError, match="more than that row"):
        gamscad.gam(f"y ~ {term}", lazy, context=OWN)


@pytest.mark.parametrize(
    "code",
    [
        "np.max([x, z], axis=0)",
        "np.column_stack([x, z]) @ [1, 2]",
        "sum([x, z])",
        "x * np.ones(len(x))",
        "x.map(lambda v: max(v, 0.5))",
        "np.interp(x, [0, 1], [3, 5])",
        "g.str.count('a')",
        "known_only(g)",
        "np.log(x.astype('float32'))",
        "pd.cut(x, [0, 0.3, 1], labels=False)",
    ],
)
def test_a_term_of_its_own_row_fits(frame, code):
    known = frame.assign(known=eval(code, OWN | {"np": np}, dict(frame.items())))
    result = gamscad.gam(f"y ~ I({code})", frame, context=OWN).fit()
    close(result.predict(frame[:1]), gamscad.gam("y ~ known", known).fit().fittedvalues[:1])
