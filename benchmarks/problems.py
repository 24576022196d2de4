"""The problems on which the monitors are calibrated, each with a reference and coarser runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import epdiff_lite as ep
from benchmarks.common import Array
from benchmarks.data import hump


def along_x(values: Array, dim: int) -> Array:
    return values[..., None] * np.eye(dim)[0]


def gaussian(x: Array, height: float = 1.0, width: float = 2.0) -> Array:
    return along_x(height * np.exp(-np.sum(x**2, axis=-1) / width**2), x.shape[-1])


def sech(x: Array, width: float = 1.0) -> Array:
    return 1 / np.cosh(x / width)


def overtaking(x: Array) -> Array:
    return 1.2 * sech(x + 5, 1.5) + 0.5 * sech(x - 3, 2)


def swirl(x: Array) -> Array:
    turned = np.stack([-x[..., 1], x[..., 0]], axis=-1)
    return turned * np.exp(-np.sum(x**2, axis=-1, keepdims=True) / 4)


def burst(x: Array) -> Array:
    return 0.7 * x * np.exp(-np.sum(x**2, axis=-1, keepdims=True) / 4)


def glancing(x: Array) -> Array:
    return gaussian(x - [-3, 1.3], 0.8, 1.7) - gaussian(x - [3, -1.3], 0.6, 1.7)


def oblique(x: Array) -> Array:
    return gaussian(x * [1, 0.7], 0.9, 1.8)[..., :1] * [0.8, 0.6]


@dataclass(frozen=True)
class Problem:
    """Data that are negligible beyond `reach`, and whose waves stay within `room` of the origin."""

    name: str
    u0: Callable[[Array], Array]
    kernel: ep.Kernel
    times: tuple[float, ...]
    reach: float
    room: float
    finest: float  # the spacing of the reference
    spacings: tuple[float, ...]  # of the runs that are judged
    kappa: Any = None
    by_particles: bool = False  # whether the reference is; peaks are too sharp for a Field

    def step(self, spacing: float) -> float:
        """Short enough for a Field to be stable, and for RK4 to be far more accurate than it."""
        return min(0.125, 0.5 * spacing)

    def field(self, spacing: float, half: float, **options: Any) -> ep.Field:
        points = 2 * round(half / spacing)
        box = ep.Grid([(-half, half)] * self.kernel.dim, points, periodic=True)
        return ep.Field.from_velocity(self.u0, box, self.kernel, kappa=self.kappa, **options)

    def particles(self, spacing: float, half: float) -> ep.Particles:
        mesh = ep.Grid([(-half, half)] * self.kernel.dim, round(2 * half / spacing) + 1)
        return ep.Particles.from_velocity(self.u0, mesh, self.kernel, kappa=self.kappa)

    def reference(self, coarsening: float = 1.0) -> tuple[Any, float]:
        """The start of the reference run, and its step."""
        spacing = coarsening * self.finest
        if self.by_particles:
            return self.particles(spacing, self.reach), 0.05
        return self.field(spacing, self.room), self.step(spacing)

    def trials(self) -> Iterator[tuple[str, Callable[[], Any], float]]:
        """The name, the builder and the step of each run that is judged."""
        for h in self.spacings:
            yield f"Field h={h:g}", partial(self.field, h, self.room), self.step(h)
        fine, middle = self.spacings[0], self.spacings[len(self.spacings) // 2]
        yield "Field small box", partial(self.field, fine, self.reach), self.step(fine)
        yield (
            "Field dealiased",
            partial(self.field, middle, self.room, dealias=True),
            self.step(middle),
        )
        half = self.reach if self.kappa is None else 0.75 * self.room
        for h in self.spacings:
            if (2 * half / h) ** self.kernel.dim < 8000:
                yield f"Particles h={h:g}", partial(self.particles, h, half), 0.125
        if self.kappa is not None:
            yield "Particles small grid", partial(self.particles, middle, self.reach), 0.125

    def view(self) -> Array:
        """Where runs are compared with the reference: on no run's nodes."""
        points = {1: 1999, 2: 173, 3: 31}[self.kernel.dim]
        return ep.Grid([(-0.93 * self.room, 0.97 * self.room)] * self.kernel.dim, points).points


def line(b: float, a: float = 1.0) -> ep.Kernel:
    return ep.Kernel(b, a, dim=1)


LINE = 0.05, 0.1, 0.2, 0.4, 0.8
PLANE = 0.2, 0.3, 0.5, 0.8, 1.2
SPACE = 0.5, 0.75, 1.2
low = partial(gaussian, height=0.5)

# The thresholds were chosen on the first of each two, and the second are held out.
PROBLEMS = [
    Problem("sech", sech, line(1), (1, 5, 15, 30), 14, 48, 0.01, LINE, by_particles=True),
    Problem(
        "overtaking", overtaking, line(1), (1, 5, 15, 30), 24, 56, 0.01, LINE, by_particles=True
    ),
    Problem("gaussian", gaussian, line(2), (1, 4, 10, 20), 8, 40, 0.02, LINE),
    Problem("wide sech", partial(sech, width=2), line(1.5, 0.5), (1, 4, 8, 16), 18, 40, 0.01, LINE),
    Problem("low", low, line(1), (1, 4, 10, 20), 8, 64, 0.02, LINE, kappa=0.7),
    Problem("gaussian", gaussian, line(1.5), (1, 4, 10, 20), 8, 56, 0.02, LINE, kappa=0.4),
    Problem("hump", hump, ep.Kernel(1.5), (1, 3, 6, 12), 8, 20, 0.1, PLANE),
    Problem("oblique", oblique, ep.Kernel(1.5, 0.8), (1, 3, 6, 12), 8, 18, 0.1, PLANE),
    Problem("swirl", swirl, ep.Kernel(2), (1, 3, 6, 12), 8, 18, 0.125, PLANE),
    Problem("burst", burst, ep.Kernel(1.75), (1, 3, 6, 12), 8, 16, 0.1, PLANE),
    Problem("glancing", glancing, ep.Kernel(3, 0.7), (1, 3, 6, 12), 9, 18, 0.125, PLANE),
    Problem("hump", hump, ep.Kernel(2.5), (1, 3, 6, 12), 8, 22, 0.125, PLANE),
    Problem("low", low, ep.Kernel(1.5), (1, 3, 6), 8, 24, 0.15, PLANE, kappa=(1, 0)),
    Problem("swirl", swirl, ep.Kernel(2), (1, 3, 6), 8, 20, 0.15, PLANE, kappa=(0.4, 0.4)),
    Problem("gaussian", gaussian, ep.Kernel(2, dim=3), (0.5, 2, 4), 6, 10, 0.25, SPACE),
    Problem("burst", burst, ep.Kernel(3, 0.7, 3), (0.5, 2, 4), 6, 10, 0.25, SPACE),
]
