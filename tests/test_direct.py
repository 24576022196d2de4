"""The tuned pair sum against its NumPy twin, and how it uses threads and the compiler."""

import multiprocessing
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from epdiff_lite._support import threads


def cloud(size, kernel, seed=0):
    rng = np.random.default_rng(seed)
    q, p = rng.uniform(-4, 4, (size, kernel.dim)), rng.normal(size=(size, kernel.dim))
    return ep.Particles(q, p, kernel)


def direct_rates(state):
    return state.rates(summation="direct")


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("nu", [0.02, 0.25, 0.5, 1, 1.3, 2, 11.5])
def test_against_numpy(nu, dim):
    state = cloud(233, ep.Kernel(nu + dim / 2, 0.7, dim, normalized=dim == 3))
    tolerance = 1e-13 if nu == 0.5 else 1e-11
    for value, exact in zip(
        direct_rates(state), ep.plain.particle_rates(state.q, state.p, state.kernel), strict=True
    ):
        assert helpers.relative_error(value, exact) < tolerance
    x = np.concatenate([state.q[:5], 3 * state.p])
    exact = ep.plain.particle_velocity(x, state.q, state.p, state.kernel)
    assert helpers.relative_error(state.velocity(x, summation="direct"), exact) < tolerance


@pytest.mark.parametrize("size", [2, 3, 199, 200, 201, 401, 1500])
def test_every_pair_is_counted_once_across_blocks_and_threads(size):
    state = cloud(size, ep.Kernel(), seed=size)
    dq, dp = ep.plain.particle_rates(state.q, state.p, state.kernel)
    np.testing.assert_allclose(direct_rates(state), (dq, dp), rtol=0, atol=1e-12)
    np.testing.assert_allclose(state.velocity(state.q, summation="direct"), dq, rtol=0, atol=1e-12)


@pytest.mark.parametrize("b", [1.01, 1.25, 1.5, 2, 2.3, 3, 21.5, 300])
def test_one_pair_is_accurate_at_every_distance(b):
    kernel = ep.Kernel(b, 2.0)
    for r in np.geomspace(1e-35, 1000, 150):
        dq, dp = ep.Particles([[0, 0], [r, 0]], [[1, 0], [1, 1]], kernel).rates()
        assert dq[0, 1] == pytest.approx(kernel(r), rel=1e-10, abs=0)
        assert dp[0, 0] == pytest.approx(kernel.derivative(r), rel=1e-10, abs=0)


@pytest.mark.parametrize("b", [1.25, 1.5, 3])
@pytest.mark.parametrize("gap", [0, 1e-200, 1e5, 1e300])
def test_no_force_at_zero_or_huge_distance(b, gap):
    dq, dp = ep.Particles(
        [[0, 0], [gap, 0]], [[1, 0], [2, 0]], ep.Kernel(b, normalized=True)
    ).rates()
    assert dq[:, 0].tolist() == ([3, 3] if gap < 1 else [1, 2])
    assert not dp.any()


def test_small_systems_start_no_threads(monkeypatch):
    started = []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: started.append(self) or start(self))
    monkeypatch.setattr(threads, "count", lambda: 2)
    ep.solve(cloud(100, ep.Kernel(3)), [0, 0.1])
    assert not started
    direct_rates(cloud(2000, ep.Kernel()))
    assert started


def test_the_thread_count_changes_no_bit(monkeypatch):
    state, results = cloud(3000, ep.Kernel()), []
    for count in 1, 5:
        monkeypatch.setattr(threads, "count", lambda count=count: count)
        results.append(direct_rates(state))
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(
    "start", ["thread", *sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})]
)
def test_any_pool_works_after_threads_have_run(start):
    state = cloud(2000, ep.Kernel())
    expected = direct_rates(state)
    if start == "thread":
        pool = ThreadPoolExecutor(2)
    else:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context(start))
    with pool:
        for result in pool.map(direct_rates, [state, state], timeout=300):
            np.testing.assert_array_equal(result, expected)


def test_a_new_process_and_a_new_b_compile_nothing():
    direct_rates(cloud(3, ep.Kernel()))
    script = """
import epdiff_lite as ep
for b in 1.5, 2.345, 7:
    ep.Particles([[0, 0], [1, 0]], [[1, 0], [1, 0]], ep.Kernel(b)).rates()
stats = ep._sums.loops.add_pairs.stats
print(len(stats.cache_hits), len(stats.cache_misses))
"""
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.split() == ["1", "0"]


def test_no_task_starts_after_one_has_failed():
    started = []

    def work(task):
        started.append(task)
        if task == 0:
            raise KeyboardInterrupt
        time.sleep(0.01)

    with pytest.raises(KeyboardInterrupt):
        threads.map_over(work, range(1000), most=2)
    assert len(started) < 1000
