"""The sum over all pairs, in O(N²) time and O(N) memory.

From positions q and weights w, both of shape (N, dim), it forms an array (N, 1 + dim, dim):

    sums[i, 0]     = Σⱼ G(|qᵢ − qⱼ|) wⱼ      which is the velocity at qᵢ, and
    sums[i, 1 + α] = its derivative along axis α, to which coincident points add nothing.

This file shares the pairs out among threads. The loops are in `loops`, and their plain twins are
`particle_rates` and `particle_velocity` in epdiff_lite/plain.py.
"""

from functools import partial

import numpy as np

from .._radial.profile import Profile
from .._support import threads
from .._support.arrays import Array, Indices
from . import loops
from .tables import table_of

PAIRS_PER_TASK = 250_000  # less work than this does not repay starting a thread
MOST_TASKS = 16  # each task holds an array of sums of its own


def tasks_for(pairs: float) -> int:
    """Into how many parts to cut a sum: a power of two, so that they share out evenly.

    The machine has no say, so that the result rounds alike on any number of cores.
    """
    tasks = 1
    while tasks < MOST_TASKS and pairs >= 2 * tasks * PAIRS_PER_TASK:
        tasks *= 2
    return tasks


def among(profile: Profile, q: Array, w: Array, first: int, last: int, skip: int = 0) -> Array:
    """The sums over G(0), from only the pairs i ≤ j with first ≤ i < last and j ≥ first + skip."""
    size, dim = q.shape
    sums = np.zeros((size, 1 + dim, dim))
    _add(sums, profile, q, w, first, last, skip)
    return sums


def _add(
    sums: Array, profile: Profile, q: Array, w: Array, first: int, last: int, skip: int
) -> None:
    axes, table = tuple(range(q.shape[1])), table_of(profile.shape)
    members = np.arange(first, len(q))
    loops.add_pairs(axes, table, profile.length, q, w, members, last - first, skip, sums)


def at_particles(profile: Profile, q: Array, w: Array) -> Array:
    """The sums at the particles themselves, visiting each pair once."""
    size, dim = q.shape
    tasks = tasks_for(size**2 / 2)
    if tasks == 1:
        return profile.peak * among(profile, q, w, 0, size)
    table_of(profile.shape)  # built once, and not in every thread
    # The pairs i ≤ j form a triangle, which these values of i cut into strips of equal area.
    area_left = np.linspace(1, 0, tasks + 1)
    cuts = np.rint(size * (1 - np.sqrt(area_left))).astype(int)
    parts = np.zeros((tasks, size, 1 + dim, dim))  # one large array is quicker to get than many
    threads.map_over(lambda k: _add(parts[k], profile, q, w, cuts[k], cuts[k + 1], 0), range(tasks))
    return profile.peak * parts.sum(axis=0)


def at_points(profile: Profile, q: Array, w: Array, points: Array) -> Array:
    """The velocity at M other points, shape (M, dim)."""
    axes, table = tuple(range(q.shape[1])), table_of(profile.shape)
    work = partial(loops.at_points, axes, table, profile.length, q, w)
    batches = np.array_split(points, tasks_for(len(q) * len(points)))
    return profile.peak * np.concatenate(threads.map_over(work, batches))


def at_some(profile: Profile, q: Array, w: Array, chosen: Indices) -> Array:
    """The sums at a few distinct particles, shape (len(chosen), 1 + dim, dim)."""
    rows = len(chosen)
    others = np.delete(np.arange(len(q)), chosen)
    batches = np.array_split(others, tasks_for(rows * len(q)))

    def part(k: int) -> Array:
        members = np.concatenate([chosen, batches[k]])
        skip = rows if k else 0  # the pairs among the chosen fall to the first part alone
        return among(profile, q[members], w[members], 0, rows, skip)[:rows]

    return profile.peak * np.sum(threads.map_over(part, range(len(batches))), axis=0)


def matrices(profile: Profile, q: Array) -> Array:
    """G, and G′/r or zero where r is, between all pairs of q (..., N, dim): (2, ..., N, N)."""
    size, dim = q.shape[-2:]
    axes, table = tuple(range(dim)), table_of(profile.shape)
    clouds = np.array(q, order="C").reshape(-1, size, dim)
    both = np.empty((2, len(clouds), size, size))
    for cloud, values, slopes in zip(clouds, *both, strict=True):
        loops.fill_matrices(axes, table, profile.length, cloud, values, slopes)
    both *= profile.peak
    return both.reshape(2, *q.shape[:-1], size)
