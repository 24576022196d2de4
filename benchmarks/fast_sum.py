"""The fast sum, up to a million particles: python -m benchmarks.fast_sum

The O(N²) programs do the same work for every particle, so at N = 10⁵ they are timed on a
twentieth of the particles, against all the others, and the time is multiplied by twenty.
"""

import resource
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

import epdiff_lite as ep
from benchmarks.common import CONON, MACHINE, cloud, error, peers, plain, seconds

N, ROWS = 100_000, 5000
MACOS = sys.platform == "darwin"  # which counts memory in bytes, not kilobytes


def awkward(state: ep.Particles) -> Iterator[tuple[str, ep.Particles]]:
    """Variations on a uniform cloud. Each mixes its odd particles in among the rest."""
    q, half = state.q, np.arange(len(state.q))[:, None] % 2 == 0
    angle = q[:, :1] / 6
    front = np.hstack([np.cos(angle), np.sin(angle)]) * (6 + q[:, 1:] / 800)
    for name, points, a in [
        ("thin front", np.where(half, front, q), 1),
        ("outlier", np.vstack([q[:-1], [1e12, 0]]), 1),
        ("collinear", q[:, :1] * [1, 0.7], 1),
        ("duplicates", np.where(half, 0.3, q), 1),
        ("a = 1e4", q, 1e4),
        ("a = 0.01", q, 0.01),
    ]:
        yield name, ep.Particles(points, state.p, ep.Kernel(a=a, normalized=True))


def checked(state: ep.Particles, accuracy: float = 1e-6, repeats: int = 3) -> tuple[float, float]:
    """The time of one fast evaluation, and its error at the first particles."""
    work, a = partial(state.rates, summation="fast", accuracy=accuracy), state.kernel.a
    rows = min(ROWS, 2 * 10**8 // len(state.q))
    dq, dp = plain(state.q / a, state.p, rows)
    return seconds(work, repeats), error(np.array(work())[:, :rows], (dq, dp / a))


def main() -> None:
    state = cloud(N)
    uniform, wrong = checked(state, repeats=7)
    baseline = seconds(partial(plain, state.q, state.p, ROWS), 1) * N / ROWS
    gain = baseline / uniform
    print(f"{MACHINE}, accuracy 1e-6; at N = {N:,} plain numba takes {baseline:.0f} s")
    print(f"N = 1e5     {uniform:.2f} s, {gain:.0f} × as fast (target 100), error {wrong:.0e}")
    million, wrong = checked(cloud(10 * N))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if MACOS else 1e6)
    print(
        f"N = 1e6     {million:.2f} s, {million / uniform:.1f} × the cost (at most 13), "
        f"error {wrong:.0e}, {memory:.2f} GB (at most 3)"
    )
    for name, other in awkward(state):
        cost, wrong = checked(other)
        print(f"{name:12}{cost / uniform:.2f} × the uniform cloud's cost, error {wrong:.0e}")
    for accuracy in 1e-3, 1e-10:
        cost, wrong = checked(state, accuracy)
        print(f"{accuracy:<12.0e}{cost / uniform:.2f} × the cost at 1e-6, error {wrong:.0e}")

    for kernel, sizes in (
        (CONON, [300, 3000, 5000, 7000, 10_000]),
        (ep.Kernel(1, dim=1), [30, 200, 400, 1000]),
    ):
        for size in sizes:
            rates = cloud(size, kernel).rates
            auto, direct, fast = (
                seconds(partial(rates, summation=x)) for x in ("auto", "direct", "fast")
            )
            print(
                f"{kernel.dim}-D, N = {size:<6} auto {auto / direct:.2f} × direct, "
                f"fast {fast / direct:.2f}"
            )
    for name, peer in peers():
        cost = seconds(partial(peer, state.q, state.p, ROWS), 1) * N / ROWS
        print(f"{name:12}{cost:.0f} s at N = 1e5, {cost / uniform:.0f} × the fast sum's cost")


if __name__ == "__main__":
    main()
