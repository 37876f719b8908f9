from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from tests.support import close, curved, fit


def test_concurrent_fits_agree_and_leave_the_thread_setting_alone(result):
    before = [pool["num_threads"] for pool in threadpool_info()]
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(fit, [result.formula] * 5, [curved()] * 5))
    for other in fits:
        close(other.fittedvalues, result.fittedvalues, 1e-10)
    assert [pool["num_threads"] for pool in threadpool_info()] == before
