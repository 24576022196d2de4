"""A run put together from the plain twins is the run that `solve` makes."""

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from epdiff_lite import plain


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_particles(dim):
    kernel, y = ep.Kernel(2.3, dim=dim), np.random.default_rng(dim).normal(size=(2, 12, dim))
    end = ep.solve(ep.Particles(*y, kernel), [0, 1], method="rk4", dt=0.1)[-1]
    for _ in range(10):
        y = plain.rk4_step(lambda y: np.array(plain.particle_rates(*y, kernel)), y, 0.1)
    np.testing.assert_allclose([end.q, end.p], y, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_field(dim):
    box, kernel = ep.Grid([(-8, 8)] * dim, 24, periodic=True), ep.Kernel(2, dim=dim)
    m = helpers.gaussian(box.points)
    end = ep.solve(ep.Field(m, box, kernel), [0, 0.5], method="rk4", dt=0.1, monitor=False)[-1]
    for _ in range(5):
        m = plain.rk4_step(lambda m: plain.field_rate(m, box, kernel), m, 0.1)
    np.testing.assert_allclose(end.m, m, rtol=0, atol=1e-13)
