import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gamscad.rows.threads import thread_count
from gamscad.terms import spec
from tests.support import close, curved, fit, with_response


def test_concurrent_fits_agree_and_leave_the_thread_setting_alone(result):
    before = [pool["num_threads"] for pool in threadpool_info()]
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(fit, [result.formula] * 5, [curved()] * 5))
    for other in fits:
        close(other.fittedvalues, result.fittedvalues, 1e-10)
    assert [pool["num_threads"] for pool in threadpool_info()] == before


def test_the_count_of_threads_changes_no_number(monkeypatch):
    monkeypatch.setattr(spec, "CHUNK_VALUES", 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(4), raising=False)
    frame, found = with_response("poisson", 3000), []
    for count in (1, 3):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        assert thread_count() == count
        found.append(fit("y ~ s(x) + s(z) + w + g", frame, "poisson").get_prediction().conf_int())
    assert found[0].equals(found[1])


def coefficients_in_chunks():
    return fit("y ~ s(x) + w", curved(2000)).params


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_starts_threads_of_its_own(monkeypatch):
    monkeypatch.setattr(spec, "CHUNK_VALUES", 1)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(2), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    here = coefficients_in_chunks()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(coefficients_in_chunks).get(60).equals(here)


def test_joblibs_workers_take_their_share_of_the_cores(monkeypatch):
    joblib = pytest.importorskip("joblib")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    counts = joblib.Parallel(2)(joblib.delayed(thread_count)() for _ in range(2))
    assert counts == [max(joblib.cpu_count() // 2, 1)] * 2


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_process_forked_while_another_thread_fits_can_fit_too(monkeypatch):
    inside, leave, rows = threading.Event(), threading.Event(), spec.ModelSpec.rows

    def held_up(*arguments):  # within a cached property, and with BLAS limited
        if threading.current_thread().name == "fitting":
            inside.set(), leave.wait(60)
        return rows(*arguments)

    monkeypatch.setattr(spec.ModelSpec, "rows", held_up)
    expected, other = (
        coefficients_in_chunks(),
        threading.Thread(target=coefficients_in_chunks, name="fitting"),
    )
    with threadpool_limits(2, "blas"):
        other.start(), inside.wait(60)
        try:
            with multiprocessing.get_context("fork").Pool(1) as pool:
                close(pool.apply_async(coefficients_in_chunks).get(20), expected)
        finally:
            leave.set(), other.join()
