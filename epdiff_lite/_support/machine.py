"""The cores and the memory that this process may use.

A container sees all of its host's. Linux holds it to its share through a *control group*, whose
limits are in files, laid out in one of two ways: version 1 or version 2.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

GROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """The cores that this process may run on, or its quota of time if that is less."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    limits = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores, *(math.ceil(quota / period) for quota, period in limits)])


def available_memory() -> int:
    """The bytes that the machine has free, or the container's limit if that is less."""
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().available, *(limit for (limit,) in limits)])


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in some files, for our group and each group above it that sets a limit."""
    for folder in _group_folders(controller):
        with suppress(OSError, ValueError):  # no such file, or "max" for no limit
            numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
            if min(numbers) > 0:  # version 1 writes −1 for no limit
                yield numbers


def _group_folders(controller: str) -> list[Path]:
    """Our group's folder and its parents. In version 2 the controller's name is empty."""
    group = Path()
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
    return [GROUPS / controller / each for each in [group, *group.parents]]
