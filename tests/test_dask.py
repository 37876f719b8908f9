import threading

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from formulaic.utils.stateful_transforms import stateful_transform

import gamscad
from tests.support import close, curved, fit, rms, with_response

FORMULA = "y ~ s(x) + s(z, k=8) + np.log(w) + g"
WORKER_BYTES = 600e6


def partitioned(frame, cuts):
    parts = [frame.iloc[start:stop] for start, stop in zip([0, *cuts], [*cuts, None], strict=True)]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=frame[:0])


@pytest.fixture
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options, memory_limit=WORKER_BYTES) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    "family", ["gaussian", "binomial", "poisson", "gamma", "negative_binomial", "tweedie"]
)
def test_any_partitioning_gives_the_in_memory_fit(family):
    frame = with_response(family).sort_values("g")  # so that partitions lack levels
    frame.iloc[:12, 0] = np.nan  # the first is left with no complete row, and the third is empty
    options = {
        "family": family,
        "freq_weights": "times",
        "scale": "X2" if family == "poisson" else None,
    }
    expected = fit(FORMULA, frame, **options)
    with dask.config.set(scheduler="synchronous"):
        result = fit(FORMULA, partitioned(frame, [10, 150, 150]), **options)
        close(result.fittedvalues.compute(), expected.fittedvalues, 1e-6)
    close(
        result.get_prediction(frame).summary_frame(),
        expected.get_prediction(frame).summary_frame(),
        1e-6,
    )
    assert str(result.summary()) == str(expected.summary())


def test_group_curves_cycles_and_dates_on_partitions():
    frame = (
        curved()
        .sort_values("g")
        .assign(t=lambda f: pd.Timestamp("2020") + pd.to_timedelta(900 * f["w"], "D"))
    )
    formula = "y ~ s(z, by=g) + s(x, period=1) + s(t)"
    close(
        fit(formula, partitioned(frame, [60, 60, 200])).predict(frame),
        fit(formula, frame).fittedvalues,
        1e-6,
    )


def test_prediction_is_lazy(result, frame):
    seen = []
    watched = dd.from_pandas(frame, 3).map_partitions(
        lambda part: seen.append(1) or part, meta=frame[:0]
    )
    mean, terms = result.predict(watched), result.predict(watched, "terms")
    assert not seen
    close(mean.compute(), result.fittedvalues)
    close(terms.compute(), result.predict(which="terms"))


@pytest.mark.parametrize("term", ["scale(x)", "poly(x, 2)", "bs(x, df=4)"])
def test_a_transform_that_learns_is_refused_with_its_cure(frame, term):
    with pytest.raises(gamscad.FormulaError, match="Compute the column first"):
        fit(f"y ~ {term}", partitioned(frame.sort_values("x"), [150]))


def test_partitions_that_run_at_once_do_not_share_what_they_learn(frame):
    both_have_learnt = threading.Barrier(2, timeout=60)

    @stateful_transform
    def centred(x, _state=None):
        if "mean" not in _state:
            _state["mean"] = x.mean()
            both_have_learnt.wait()
        return x - _state["mean"]

    with (
        dask.config.set(scheduler="threads", num_workers=2),
        pytest.raises(gamscad.FormulaError, match="Compute the column first"),
    ):
        gamscad.gam("y ~ centred(x)", partitioned(frame, [150])).fit()


def test_what_needs_the_rows_in_one_place_says_so(frame):
    lazy = dd.from_pandas(frame, 2)
    with pytest.raises(gamscad.InputError, match="must name columns"):
        fit("y ~ x", lazy, weights=np.ones(300))
    with pytest.raises(gamscad.RowsUnavailableError, match="Dask"):
        fit("y ~ x", lazy).plot_diagnostics()


@pytest.mark.sweep
def test_a_cluster_reading_parquet_survives_a_restarted_worker(client, tmp_path):
    frame = with_response("binomial", 4000)
    dd.from_pandas(frame, 4).to_parquet(tmp_path)
    expected = fit(FORMULA, frame, "binomial")
    victim = next(iter(client.scheduler_info()["workers"]))
    restart = threading.Thread(target=client.restart_workers, args=([victim],))
    model = gamscad.gam(FORMULA, dd.read_parquet(tmp_path), family="binomial")
    restart.start()
    result = model.fit()
    restart.join()
    assert victim not in client.scheduler_info()["workers"]
    close(result.predict(frame), expected.fittedvalues, 1e-6)


def synthetic_partition(number, rows=200_000):
    rng = np.random.default_rng(number)
    frame = pd.DataFrame(rng.random((rows, 2)), columns=["x", "y"])
    frame["y"] += np.sin(6 * frame["x"]) - 0.5
    return frame.assign(**{f"o{i}": (-1.0) ** i for i in range(10)})


@pytest.mark.sweep
@pytest.mark.timeout(900)
def test_more_data_than_the_workers_can_hold(client):
    lazy = dd.from_map(synthetic_partition, range(66), meta=synthetic_partition(0, 0))
    assert 66 * synthetic_partition(0).memory_usage().sum() > 2 * WORKER_BYTES
    offsets = {f"o{i}": 0 for i in range(10)}
    result = fit(f"y ~ s(x, k=20) + offset({' + '.join(offsets)})", lazy)
    at = np.linspace(0.01, 0.99, 50)
    assert result.nobs == 66 * 200_000
    assert rms(result.predict(pd.DataFrame({"x": at} | offsets)) - np.sin(6 * at)) < 1e-3
