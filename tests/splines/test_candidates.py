import numpy as np

from gamscad.splines import candidates
from gamscad.splines.candidates import QuantileSketch


def test_the_papers_rule_gives_its_counts():
    assert [candidates.paper_count(n) for n in (256, 2048)] == [69, 432]


def test_candidates_are_the_papers_order_statistics():
    x = np.random.default_rng(0).normal(size=256)
    expected = np.sort(x)[256 * np.arange(1, 61) // 61 - 1]
    np.testing.assert_array_equal(candidates.order_statistics(QuantileSketch.of(x), 60), expected)


def test_merged_tallies_keep_the_count_the_range_and_the_quantiles():
    x = np.random.default_rng(0).lognormal(size=100_000)
    parts = [QuantileSketch.of(part) for part in np.array_split(x, 7)]
    merged = sum(parts, QuantileSketch.of(np.empty(0)))
    assert merged.rows == len(x)
    assert (merged.values[0], merged.values[-1]) == (x.min(), x.max())
    ranks = np.searchsorted(np.sort(x), candidates.order_statistics(merged, 9)) / len(x)
    np.testing.assert_allclose(ranks, np.arange(1, 10) / 10, atol=0.002)


def test_ties_do_not_use_up_the_candidates():
    x = np.r_[np.zeros(9000), np.random.default_rng(0).uniform(size=1000)]
    assert len(candidates.spread_out(QuantileSketch.of(x), 50, 5)) >= 40  # quantiles would give 5


def test_values_apart_by_rounding_are_one_value():
    assert QuantileSketch.of(np.array([0.3, 0.1 + 0.2, 1])).counts.tolist() == [2, 1]
