"""The problems on which the monitors are calibrated, each with a reference and coarser runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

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


def two_bumps(x: Array) -> Array:
    return gaussian(x + 5, 2.5, 1.5) + gaussian(x - 2, 1, 2.5)


def swirl(x: Array) -> Array:
    turned = np.stack([-x[..., 1], x[..., 0]], axis=-1)
    return turned * np.exp(-np.sum(x**2, axis=-1, keepdims=True) / 4)


def burst(x: Array) -> Array:
    return 0.7 * x * np.exp(-np.sum(x**2, axis=-1, keepdims=True) / 4)


def glancing(x: Array) -> Array:
    return gaussian(x - [-3, 1.3], 0.8, 1.7) - gaussian(x - [3, -1.3], 0.6, 1.7)


def oblique(x: Array) -> Array:
    return gaussian(x * [1, 0.7], 0.9, 1.8)[..., :1] * [0.8, 0.6]


class Trial(NamedTuple):
    """A run to judge: its row in the tally, its name, its first state and its options."""

    kind: str
    name: str
    build: Callable[[], Any]
    options: dict[str, Any]


def rk4(dt: float, **options: float) -> dict[str, Any]:
    return {"method": "rk4", "dt": dt, **options}


def long_steps(name: str, build: Callable[[], Any], unit: float) -> Iterator[Trial]:
    """Every method, with steps of up to twice the unit."""
    shares = {
        "rk2": (1 / 16, 1 / 4, 1),
        "midpoint": (1 / 8, 1 / 2, 1),
        "rk4": (1 / 2, 1, 2),
        "rk6": (1, 2),
    }
    for method, each in shares.items():
        for dt in unit * np.array(each):
            yield Trial(
                "long steps", f"{name} {method} {dt:g}", build, {"method": method, "dt": dt}
            )
    for rtol in 1e-4, 1e-2:
        yield Trial("long steps", f"{name} rtol {rtol:g}", build, {"rtol": rtol})


def lattice_of_points(room: float, dim: int) -> Array:
    """Where runs are compared with the reference: on no run's nodes."""
    return ep.Grid([(-0.93 * room, 0.97 * room)] * dim, {1: 1999, 2: 173, 3: 31}[dim]).points


@dataclass(frozen=True)
class Smooth:
    """Data that are negligible beyond `reach`, and whose waves stay within `room` of the origin."""

    name: str
    data: Callable[[Array], Array]
    kernel: ep.Kernel
    times: tuple[float, ...]
    reach: float
    room: float
    finest: float  # the spacing of the reference
    spacings: tuple[float, ...]  # of the runs that are judged
    kappa: Any = None
    by_particles: bool = False  # whether the reference is; peaks are too sharp for a Field
    is_momentum: bool = False  # whether the data are m, and not u
    every_way: bool = False  # whether to try long steps and remeshing too

    def step(self, spacing: float) -> float:
        """Short enough for a Field to be stable, and for RK4 to be far more accurate than it."""
        return min(0.125, 0.5 * spacing)

    def field(self, spacing: float, half: float, **options: Any) -> ep.Field:
        points = 2 * round(half / spacing)
        box = ep.Grid([(-half, half)] * self.kernel.dim, points, periodic=True)
        build = ep.Field.from_momentum if self.is_momentum else ep.Field.from_velocity
        return build(self.data, box, self.kernel, kappa=self.kappa, **options)

    def particles(self, spacing: float, half: float) -> ep.Particles:
        mesh = ep.Grid([(-half, half)] * self.kernel.dim, round(2 * half / spacing) + 1)
        build = ep.Particles.from_momentum if self.is_momentum else ep.Particles.from_velocity
        return build(self.data, mesh, self.kernel, kappa=self.kappa)

    def reference(self, coarsening: float) -> tuple[Any, dict[str, Any]]:
        """The start of the reference run, and its options."""
        spacing = coarsening * self.finest
        if self.by_particles:
            return self.particles(spacing, self.reach), rk4(0.05)
        return self.field(spacing, self.room), rk4(self.step(spacing))

    def trials(self) -> Iterator[Trial]:
        for h in self.spacings:
            yield Trial("Field", f"h={h:g}", partial(self.field, h, self.room), rk4(self.step(h)))
        fine, middle = self.spacings[0], self.spacings[len(self.spacings) // 2]
        yield Trial(
            "Field", "small box", partial(self.field, fine, self.reach), rk4(self.step(fine))
        )
        dealiased = partial(self.field, middle, self.room, dealias=True)
        yield Trial("Field", "dealiased", dealiased, rk4(self.step(middle)))
        half = self.reach if self.kappa is None else 0.75 * self.room
        affordable = [h for h in self.spacings if (2 * half / h) ** self.kernel.dim < 8000]
        for h in affordable:
            yield Trial("Particles", f"h={h:g}", partial(self.particles, h, half), rk4(0.125))
        if self.kappa is not None:
            small = partial(self.particles, middle, self.reach)
            yield Trial("Particles", "small grid", small, rk4(0.125))
        if not self.every_way:
            return
        h = self.spacings[1]
        yield from long_steps("Field", partial(self.field, h, self.room), h)
        yield from long_steps("Particles", partial(self.particles, h, half), 1.0)
        for h, interval in product(affordable[:4] if self.kappa is None else [], (0.25, 1)):
            options = rk4(0.25, spacing=h, remesh_every=interval)
            yield Trial(
                "remeshed", f"h={h:g} every {interval}", partial(self.particles, h, half), options
            )

    def view(self) -> Array:
        return lattice_of_points(self.room, self.kernel.dim)


@dataclass(frozen=True)
class Few:
    """A few particles, for which only the steps can be wrong."""

    name: str
    q: Any
    p: Any
    kernel: ep.Kernel
    times: tuple[float, ...]
    room: float

    def start(self) -> ep.Particles:
        return ep.Particles(self.q, self.p, self.kernel)

    def reference(self, coarsening: float) -> tuple[Any, dict[str, Any]]:
        return self.start(), {"rtol": 1e-11 * coarsening**8}

    def trials(self) -> Iterator[Trial]:
        for unit in 0.1, 0.4, 1.0:
            yield from long_steps("Particles", self.start, unit)

    def view(self) -> Array:
        return lattice_of_points(self.room, self.kernel.dim)


Front = tuple[Array, Any, bool]  # its points, its momentum for unit length, and if it is closed


def segment(centre: tuple[float, float], length: float, heading: float, mu: float) -> Front:
    """A straight front that fades at its ends. Its heading is in degrees."""
    s, angle = np.linspace(-1, 1, 201), np.radians(heading)
    points = centre + np.outer(s * length / 2, [-np.sin(angle), np.cos(angle)])
    return points, mu * (1 - s**4) ** 2, False


def ellipse(centre: tuple[float, float], radii: tuple[float, float], mu: float) -> Front:
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    return centre + np.column_stack([np.cos(angle), np.sin(angle)]) * radii, np.full(200, mu), True


@dataclass(frozen=True)
class Fronts:
    """Curves in the plane, with and without the insertion of particles."""

    name: str
    fronts: list[Front]
    kernel: ep.Kernel
    times: tuple[float, ...]
    room: float
    finest: float
    spacings: tuple[float, ...]

    def start(self, spacing: float) -> ep.Particles:
        points, momenta, closed = map(list, zip(*self.fronts, strict=True))
        return ep.Particles.from_curves(
            points, momenta, self.kernel, closed=closed, spacing=spacing
        )

    def reference(self, coarsening: float) -> tuple[Any, dict[str, Any]]:
        spacing = coarsening * self.finest
        return self.start(spacing), rk4(0.05, spacing=spacing)

    def trials(self) -> Iterator[Trial]:
        for h in self.spacings:
            yield Trial("fronts", f"h={h:g} inserting", partial(self.start, h), rk4(0.1, spacing=h))
            yield Trial("fronts", f"h={h:g}", partial(self.start, h), rk4(0.1))
        h = self.spacings[0]
        for trial in long_steps("fronts", partial(self.start, h), 0.5):
            yield trial._replace(options=trial.options | {"spacing": h})

    def view(self) -> Array:
        return lattice_of_points(self.room, 2)


Problem = Smooth | Few | Fronts


def line(b: float, a: float = 1.0) -> ep.Kernel:
    return ep.Kernel(b, a, dim=1)


def lone(b: float, dim: int) -> ep.Kernel:
    return ep.Kernel(b, dim=dim, normalized=True)


def smooth(width: float, dim: int) -> ep.Kernel:
    return ep.Kernel.gaussian(width, dim, normalized=False)


LINE = 0.05, 0.1, 0.2, 0.4, 0.8
PLANE = 0.2, 0.3, 0.5, 0.8, 1.2
SPACE = 0.5, 0.75, 1.2
low = partial(gaussian, height=0.5)
tall = partial(gaussian, height=2)
narrow = partial(gaussian, height=3, width=2**0.5)
every_way = partial(Smooth, every_way=True)
by_m = partial(every_way, by_particles=True, is_momentum=True)

# The thresholds were chosen on the first of each two, and the second are held out.
PROBLEMS: list[Problem] = [
    Smooth("sech", sech, line(1), (1, 5, 15, 30), 14, 48, 0.01, LINE, by_particles=True),
    Smooth(
        "overtaking", overtaking, line(1), (1, 5, 15, 30), 24, 56, 0.01, LINE, by_particles=True
    ),
    Smooth("gaussian", gaussian, line(2), (1, 4, 10, 20), 8, 40, 0.02, LINE),
    Smooth("wide sech", partial(sech, width=2), line(1.5, 0.5), (1, 4, 8, 16), 18, 40, 0.01, LINE),
    Smooth("low", low, line(1), (1, 4, 10, 20), 8, 64, 0.02, LINE, kappa=0.7),
    Smooth("gaussian", gaussian, line(1.5), (1, 4, 10, 20), 8, 56, 0.02, LINE, kappa=0.4),
    Smooth("hump", hump, ep.Kernel(1.5), (1, 3, 6, 12), 8, 20, 0.1, PLANE),
    Smooth("oblique", oblique, ep.Kernel(1.5, 0.8), (1, 3, 6, 12), 8, 18, 0.1, PLANE),
    Smooth("swirl", swirl, ep.Kernel(2), (1, 3, 6, 12), 8, 18, 0.125, PLANE),
    Smooth("burst", burst, ep.Kernel(1.75), (1, 3, 6, 12), 8, 16, 0.1, PLANE),
    Smooth("glancing", glancing, ep.Kernel(3, 0.7), (1, 3, 6, 12), 9, 18, 0.125, PLANE),
    Smooth("hump", hump, ep.Kernel(2.5), (1, 3, 6, 12), 8, 22, 0.125, PLANE),
    Smooth("low", low, ep.Kernel(1.5), (1, 3, 6), 8, 24, 0.15, PLANE, kappa=(1, 0)),
    Smooth("swirl", swirl, ep.Kernel(2), (1, 3, 6), 8, 20, 0.15, PLANE, kappa=(0.4, 0.4)),
    Smooth("gaussian", gaussian, ep.Kernel(2, dim=3), (0.5, 2, 4), 6, 10, 0.25, SPACE),
    Smooth("burst", burst, ep.Kernel(3, 0.7, 3), (0.5, 2, 4), 6, 10, 0.25, SPACE),
    # Cores, Gaussians, remeshing and long steps
    by_m("core", tall, ep.Kernel(1, 1, 1, core=0.2), (1, 5, 15), 8, 32, 0.01, LINE),
    by_m("core", two_bumps, ep.Kernel(1.5, 0.7, 1, core=0.4), (1, 5, 15), 14, 36, 0.01, LINE),
    by_m("Gaussian", tall, smooth(1, 1), (1, 4, 10), 8, 32, 0.01, LINE),
    by_m("Gaussian", two_bumps, smooth(1.5, 1), (1, 5, 15), 14, 36, 0.01, LINE),
    by_m("Gaussian", narrow, smooth(1, 2), (1, 2, 4), 5, 14, 0.1, (0.1, *PLANE[:-1])),
    by_m("Gaussian", lambda x: 2 * oblique(x), smooth(1.3, 2), (1, 2, 5), 7, 14, 0.14, PLANE),
    by_m("core", tall, ep.Kernel(1, core=0.3), (1, 2, 5), 6, 14, 0.1, PLANE),
    by_m("core", lambda x: 2 * swirl(x), ep.Kernel(1.5, core=0.15), (1, 3, 6), 7, 14, 0.12, PLANE),
    every_way("hump", hump, ep.Kernel(1.5), (1, 3, 6, 12, 20), 8, 20, 0.1, PLANE),
    every_way("burst", burst, ep.Kernel(2, 0.9), (1, 3, 6, 12, 20), 8, 18, 0.1, PLANE),
    every_way("gaussian", gaussian, ep.Kernel(2.5), (1, 3, 6, 12), 8, 20, 0.125, PLANE),
    every_way("oblique", oblique, ep.Kernel(1.75, 1.1), (1, 3, 6, 12), 8, 20, 0.1, PLANE),
    every_way("low", low, line(1), (1, 4, 10), 8, 64, 0.02, LINE, kappa=2),
    every_way("sech", sech, line(2, 0.6), (1, 4, 12), 12, 64, 0.02, LINE, kappa=1.3),
    every_way("sech", sech, line(1), (1, 5, 15, 30), 14, 48, 0.01, LINE, by_particles=True),
    every_way("overtaking", overtaking, line(1.75), (1, 5, 15, 30), 24, 56, 0.015, LINE),
    # A few particles
    Few("peakons", [-12, -6, 0], [3, 2, 1], lone(1, 1), (2, 6, 15, 40), 130),
    Few("solitons", [-14, -9, -3, 1], [2.5, 1, 1.5, 0.4], lone(2, 1), (2, 6, 15, 40), 130),
    Few(
        "conons",
        [[-6, 0], [-2, 0.5], [3, -2]],
        [[2, 0], [0.7, 0], [-0.6, 0.8]],
        lone(1.5, 2),
        (2, 5, 10),
        22,
    ),
    Few(
        "crossing",
        [[-5, 0], [0, -5.5], [4, 3], [-1, 1]],
        [[1.5, 0], [0, 1.2], [-1, -0.3], [0.3, 0.3]],
        lone(2, 2),
        (2, 5, 10),
        20,
    ),
    # Fronts
    Fronts(
        "zip",
        [segment((-4, -3.5), 7, 30, 3), segment((-4, 3.5), 7, -30, 2)],
        ep.Kernel(1, core=0.2),
        (2, 6, 9, 12, 15),
        12,
        0.04,
        (0.1, 0.14, 0.2, 0.3, 0.4),
    ),
    Fronts(
        "zip",
        [segment((-3, -2), 7, 55, 2.6), segment((-2, 3), 9, -60, 1.8)],
        ep.Kernel(1, 1.1, core=0.3),
        (2, 6, 9, 12, 15),
        12,
        0.06,
        (0.12, 0.2, 0.3, 0.45, 0.6),
    ),
    Fronts(
        "balloon",
        [segment((-5, 0), 6, 0, 3)],
        ep.Kernel(1.5),
        (2, 6, 12, 24),
        16,
        0.015,
        (0.05, 0.1, 0.16, 0.24, 0.4),
    ),
    Fronts(
        "ellipse",
        [ellipse((0, 0), (2, 1), 4)],
        ep.Kernel(1.75, 0.8),
        (2, 6, 12, 24),
        16,
        0.025,
        (0.06, 0.12, 0.2, 0.3, 0.5),
    ),
    Fronts(
        "inward ring",
        [ellipse((0, 0), (4, 3.5), -2)],
        ep.Kernel(1, core=0.15),
        (1, 3, 5, 8),
        7,
        0.03,
        (0.07, 0.1, 0.15, 0.22, 0.3),
    ),
    Fronts(
        "ripples",
        [ellipse((-2.5, 0), (1, 1), 3), ellipse((2.5, 0.5), (1.2, 1.2), 4)],
        ep.Kernel(1, core=0.25),
        (2, 5, 8, 12),
        12,
        0.05,
        (0.1, 0.17, 0.25, 0.37, 0.5),
    ),
    Fronts(
        "overtaking",
        [segment((-7, 0), 8, 0, 3), segment((-4, 1), 6, 10, 1.2)],
        smooth(1, 2),
        (2, 6, 10, 16),
        18,
        0.08,
        (0.2, 0.35, 0.5, 0.7, 1),
    ),
    Fronts(
        "head-on",
        [segment((-3, 0), 7, 0, 2.5), segment((3, 1), 7, 170, 2)],
        smooth(1.2, 2),
        (2, 4, 7, 10),
        12,
        0.1,
        (0.25, 0.4, 0.6, 0.85, 1.2),
    ),
]
