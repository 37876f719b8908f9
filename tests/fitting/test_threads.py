from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from tests.support import curved, fit


def test_concurrent_fits_agree_and_leave_the_thread_setting_alone(result):
    before = [pool["num_threads"] for pool in threadpool_info()]
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(fit, [result.formula] * 5, [curved()] * 5))
    assert all(other.knots.equals(result.knots) for other in fits)
    assert [pool["num_threads"] for pool in threadpool_info()] == before
