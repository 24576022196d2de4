"""The smooth hump u = (sech((x² + y²)/4), 0) with the unnormalised conon, by both solvers."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, special

import epdiff_lite as ep

KERNEL = ep.Kernel(b=1.5)
ENERGY = 10.76261397
# At t = 3, from 768² points on [−16, 16)² and RK4 with a step of 0.0125.
PLACES = [(0, 0), (2, 0), (4, 0), (2, 2), (4, -2)]
VELOCITIES = [
    (0.297348, 0),
    (0.493162, 0),
    (0.945565, 0),
    (0.460433, 0.329163),
    (0.567064, -0.307045),
]
NEAR = ep.Grid([(-6, 10), (-8, 8)], 129).points
STAGE = ep.Grid([(-8, 20), (-12, 12)], (225, 193)).points


def hump(x):
    return np.multiply.outer(1 / np.cosh((x**2).sum(axis=-1) / 4), [1, 0])


def field(bounds, shape):
    return ep.Field.from_velocity(hump, ep.Grid(bounds, shape, periodic=True), KERNEL)


def cloud(size):
    return ep.Particles.from_velocity(hump, ep.Grid([(-8, 8), (-8, 8)], size), KERNEL)


def advance(particles, times):
    return ep.solve(particles, times, method="rk4", dt=0.25, accuracy=1e-4, monitor=False)


@cache
def particles_at_three(size):
    return advance(cloud(size), [0, 3])[-1]


def distance(first, second, points):
    return np.abs(first.velocity(points) - second.velocity(points)).max()


@pytest.fixture(scope="module")
def at_three():
    return ep.solve(field([(-12, 14), (-11, 11)], (400, 320)), [0, 3], method="rk4", dt=0.04)[-1]


@pytest.fixture(scope="module")
def long_run():
    start = field([(-12, 24), (-16, 16)], (288, 256))
    return ep.solve(start, [0, 5, 20], method="rk4", dt=1 / 12, monitor=False)


def test_the_energy_agrees_with_a_hankel_transform():
    r, k = np.linspace(0, 12, 2401), np.linspace(0, 12, 1201)
    transform = integrate.simpson(special.j0(np.outer(k, r)) * r / np.cosh(r**2 / 4), x=r)
    energy = np.pi * integrate.simpson((1 + k**2) ** 1.5 * transform**2 * k, x=k)
    assert energy == pytest.approx(ENERGY, abs=1e-6)
    assert field([(-16, 16), (-16, 16)], 128).energy() == pytest.approx(ENERGY, abs=1e-8)


def test_the_particles_energy_converges_at_third_order():
    coarse, fine = (cloud(size).energy(summation="direct") - ENERGY for size in (41, 81))
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.05)


def test_the_initial_error_is_the_lattice_sum_of_the_kernels_transform():
    wide = ep.Grid([(-10, 10), (-10, 10)], 101)  # the formula assumes no momentum outside
    start = ep.Particles.from_velocity(hump, wide, KERNEL)
    beta = (special.zeta(1.5, 0.25) - special.zeta(1.5, 0.75)) / 8  # Dirichlet's β(3/2)
    predicted = start.p * 0.2 / (2 * np.pi) ** 3 * 4 * special.zeta(1.5) * beta
    measured = start.rates(summation="direct")[0] - hump(start.q)
    assert np.abs(measured - predicted).max() < 0.01 * predicted.max()


@pytest.mark.slow
def test_the_spectral_velocity_at_three(at_three):
    np.testing.assert_allclose(at_three.velocity(PLACES), VELOCITIES, rtol=0, atol=1e-5)


@pytest.mark.slow
def test_the_particles_errors_at_three_tend_to_third_order(at_three):
    errors = [distance(particles_at_three(size), at_three, NEAR) for size in (41, 81, 161)]
    assert errors == pytest.approx([2.8e-2, 6.1e-3, 1.0e-3], rel=0.06)
    first, second = -np.diff(np.log2(errors))
    assert 2 < first < second < 3
    assert second > 2.5


@pytest.mark.slow
def test_the_error_at_five_and_the_constraint_that_reveals_it(long_run):
    three = particles_at_three(81)
    five = advance(three, [3, 5])[-1]
    assert distance(five, long_run[1], NEAR) == pytest.approx(2.4e-2, rel=0.06)
    assert three.constraint_error() < 0.1
    assert five.constraint_error() > 1
    assert five.energy() == pytest.approx(three.energy(), rel=1e-5)


@pytest.mark.slow
def test_the_spectral_peak_at_twenty(long_run):
    u1 = long_run[-1].velocity(STAGE)[..., 0]
    assert u1.max() == pytest.approx(0.45, abs=0.005)
    assert STAGE.reshape(-1, 2)[u1.argmax()] == pytest.approx((15, 0), abs=0.2)


@pytest.mark.slow
def test_plain_particles_are_wrong_at_twenty_with_the_right_energy(long_run):
    start = particles_at_three(81)
    end = advance(start, [3, 20])[-1]
    assert distance(end, long_run[-1], STAGE) == pytest.approx(0.38, abs=0.05)
    assert end.energy() == pytest.approx(start.energy(), rel=0.003)


@pytest.mark.slow
def test_more_particles_blow_up_with_no_nan():
    with pytest.raises(ep.SolverError, match=r"blew up.*energy went from"):
        advance(particles_at_three(161), [3, 10])


@pytest.mark.slow
def test_remeshed_particles_reach_twenty(long_run):
    state = cloud(101)
    for _ in range(40):
        state = advance(ep.remesh(state, 0.16), [0, 0.5])[-1]
    assert distance(state, long_run[-1], STAGE) < 5e-2


@pytest.mark.slow
def test_the_papers_grid_is_not_converged_at_twenty(long_run):
    """The book says that a finer grid changes the velocity by about 0.02."""
    with pytest.warns(RuntimeWarning, match="too coarse"):
        coarse = ep.solve(field([(-32, 32), (-32, 32)], 256), [0, 20], method="rk4", dt=0.1)[-1]
    nodes = ep.Grid([(-8, 20), (-12, 12)], (113, 97)).points
    assert round(distance(coarse, long_run[-1], nodes), 2) == 0.02
