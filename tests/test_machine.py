"""The package in a container or a read-only install, and its threads."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import epdiff_lite as ep
from epdiff_lite._support import machine, threads


@pytest.fixture
def container(tmp_path, monkeypatch):
    """A function that lays out a control group's files, on a host with 64 cores."""
    monkeypatch.setattr(machine, "GROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        threads.count.cache_clear()

    yield lay_out
    threads.count.cache_clear()


VERSION_1 = {"membership": "4:cpu,cpuacct:/docker/id", "cpu/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "nonsense", "membership": "nonsense"}, 64),
        ({"cpu.max": "200000 100000", "membership": "0::/"}, 2),
        ({"cpu.max": "25000 100000"}, 1),
        ({"cpu.max": "12800000 100000"}, 64),
        ({"membership": "0::/a/b", "a/cpu.max": "150000 50000", "a/b/cpu.max": "max 100000"}, 3),
        ({**VERSION_1, "cpu/cpu.cfs_quota_us": 350000}, 4),
        ({**VERSION_1, "cpu/cpu.cfs_quota_us": -1}, 64),
    ],
)
def test_threads_follow_the_quota(container, files, cores):
    container(files)
    assert threads.count() == cores


def test_under_a_quota_of_one_core_no_thread_starts_and_blas_has_one(container, monkeypatch):
    container({"cpu.max": "100000 100000"})
    monkeypatch.delattr(threading.Thread, "start")
    q = np.random.default_rng(0).uniform(-8, 8, (6000, 2))
    for summation in "direct", "fast":
        ep.Particles(q, q, ep.Kernel()).rates(summation=summation)
    ep.Field(np.sin, ep.Grid([(0, 2 * np.pi)] * 2, 256, periodic=True), ep.Kernel()).rates()
    with threads.limit_blas():
        assert blas_threads() <= {1}


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.skipif(sys.platform == "darwin", reason="Apple's BLAS has no limit to set")
def test_numpys_blas_is_found_and_a_lower_limit_of_the_users_is_kept(container):
    container({})
    assert any("numpy" in each["filepath"] for each in threadpool_info())
    with threadpool_limits(1), threads.limit_blas():
        assert blas_threads() == {1}


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_memory_limit_refuses_a_large_grid(container, name):
    container({name: 10**8})
    with pytest.raises(ValueError, match=r"0\.1 GB is available"):
        _ = ep.Grid([(0, 1)] * 2, 4000).points


@pytest.mark.parametrize("count", [1, 2, 5])
def test_threads_keep_the_order_the_errors_and_numpys_settings(monkeypatch, count):
    monkeypatch.setattr(threads, "count", lambda: count)
    with np.errstate(divide="ignore"):
        assert threads.map_over(lambda x: np.float64(6) / x, [3, 0, 2, 1]) == [2, np.inf, 3, 6]
    for tasks in [0, 1, 2], [1, 0, 2], [1, 2, 3, 4, 5, 6, 0]:
        with pytest.raises(ZeroDivisionError):
            threads.map_over(lambda x: 1 / x, tasks)


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(tmp_path):
    """Each cache folder's place is taken by a file, which stops the superuser too."""
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(ep.__file__).parent, tmp_path / "epdiff_lite", ignore=ignore)
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(home))
    script = """
import epdiff_lite as ep
run = ep.solve(ep.Particles([0], [2], ep.Kernel(b=1, dim=1)), [0, 3])
print(ep.__file__, f"{run.q[-1, 0, 0]:.6f}", sep="\\n")
"""
    command = [sys.executable, "-W", "error", "-c", script]
    printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | homes, text=True)
    assert printed.splitlines() == [str(package / "__init__.py"), "3.000000"]
    assert not list(tmp_path.rglob("*.nbi"))
