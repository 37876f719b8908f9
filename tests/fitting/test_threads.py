import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from gamscad.rows.threads import thread_count
from gamscad.terms import spec
from tests.support import close, curved, fit, with_response


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_concurrent_fits_agree(result):
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(fit, [result.formula] * 3, [curved()] * 3):
            close(other.fittedvalues, result.fittedvalues, 1e-10)


PROGRAM = """
import atexit, os, threading
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_limits
from gamscad.rows.threads import one_thread
from gamscad.terms import spec
from tests.fitting.test_threads import blas_threads, coefficients_in_chunks

before = blas_threads()
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    for pool in (first, second):
        pool.submit(one_thread.__enter__).result()
    print(blas_threads() == {1})
    for pool in (first, second):  # the first to come is the first to leave
        pool.submit(one_thread.__exit__).result()
    first.submit(coefficients_in_chunks).result()
    print(blas_threads() == before)
    with threadpool_limits(1):
        print(blas_threads() == {1})

spec.CHUNK_VALUES, os.sched_getaffinity = 1, lambda _: range(2)
atexit.register(lambda: print(len(coefficients_in_chunks()) == 2))
late = lambda: (threading.main_thread().join(), print(len(coefficients_in_chunks()) == 2))
threading.Thread(target=late).start()
"""


def test_blas_is_left_as_found_and_a_fit_may_outlive_the_main_thread():
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    command, root = [sys.executable, "-c", PROGRAM], Path(__file__).parents[2]
    ran = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert ran.stdout.split() == ["True"] * 5, ran.stderr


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


@pytest.mark.sweep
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
