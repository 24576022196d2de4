"""The hump at t = 3 by 401² particles, against the spectral method: python -m benchmarks.hump"""

import time

import epdiff_lite as ep
from benchmarks.common import MACHINE, Array
from benchmarks.data import hump


def velocity_at_3(start: ep.Particles | ep.Field, dt: float) -> tuple[Array, float]:
    """The velocity on a mesh that follows neither solver's grid, and the seconds it took."""
    clock = time.perf_counter()
    end = ep.solve(start, [0, 3], method="rk4", dt=dt)[-1]  # type: ignore[type-var]
    return end.velocity(ep.Grid([(-12, 12)] * 2, 498).points), time.perf_counter() - clock


def spectral(n: int, dt: float) -> Array:
    box = ep.Grid([(-16, 16)] * 2, n, periodic=True)
    return velocity_at_3(ep.Field.from_velocity(hump, box, ep.Kernel()), dt)[0]


def main() -> None:
    reference = spectral(512, 0.025)
    change = abs(spectral(384, 0.04) - reference).max()
    print(f"{MACHINE}; the spectral runs on 384² and 512² points differ by {change:.1e}")
    for n in 101, 201, 401:
        start = ep.Particles.from_velocity(hump, ep.Grid([(-8, 8)] * 2, n), ep.Kernel())
        u, cost = velocity_at_3(start, 0.1)
        print(f"{n}² particles: error {abs(u - reference).max():.1e} in {cost:.0f} s")
    print("The target is 1e-4, in the maximum norm.")


if __name__ == "__main__":
    main()
