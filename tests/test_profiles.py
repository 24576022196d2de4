"""A kernel is data: even a shape that the package does not define goes through its sums."""

import os
import platform
import subprocess
import sys
from dataclasses import dataclass

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from epdiff_lite._radial.gaussian import Gaussian
from epdiff_lite._radial.profile import Profile
from epdiff_lite._sums import direct
from epdiff_lite._sums.rates import rates
from epdiff_lite._sums.summation import Summation


@dataclass(frozen=True)
class BluntCone:
    core: float
    is_exponential = False
    extent = 800.0

    def log(self, x):
        return self.core - np.hypot(x, self.core)

    def decay_rate(self, x):
        return x / np.hypot(x, self.core)


class Formula:
    """A profile with the two methods that the plain twin calls."""

    def __init__(self, profile):
        self.shape, self.length, self.peak = profile.shape, profile.length, profile.peak

    def __call__(self, r):
        return self.peak * np.exp(self.shape.log(r / self.length))

    def derivative(self, r):
        return -self(r) * self.shape.decay_rate(r / self.length) / self.length


@pytest.mark.parametrize("shape", [Gaussian(), BluntCone(0.05)], ids=str)
@pytest.mark.parametrize(
    ("dim", "method", "tolerance"),
    [(1, "direct", 1e-12), (2, "direct", 1e-12), (3, "direct", 1e-12), (2, "fast", 1e-7)],
)
def test_any_shape_is_summed(shape, dim, method, tolerance, monkeypatch):
    profile, rng = Profile(shape, length=1.7, peak=0.3), np.random.default_rng(dim)
    q, p = rng.uniform(-6, 6, (2, 1500 if method == "fast" else 250, dim))
    if method == "fast":
        monkeypatch.delattr(direct, "at_particles")
    summation = Summation(profile, dim, method, accuracy=1e-7)
    exact = ep.plain.particle_rates(q, p, Formula(profile))
    for value, expected in zip(rates(summation.at_particles(q, p, p), p), exact, strict=True):
        assert helpers.relative_error(value, expected) < tolerance
    exact = ep.plain.particle_velocity(p, q, p, Formula(profile))
    assert helpers.relative_error(summation.at_points(q, p, p), exact) < tolerance


def test_matrices_span_several_blocks():
    profile = Profile(Gaussian(), length=2.0, peak=3.0)
    q = np.random.default_rng(0).normal(size=(2, 411, 2))
    r = np.linalg.norm(q[:, :, None] - q[:, None], axis=-1)
    values, slopes = direct.matrices(profile, q)
    np.testing.assert_allclose(values, 3 * np.exp(-(r**2) / 4), atol=1e-13)
    np.testing.assert_allclose(slopes, -values / 2 * (r > 0), atol=1e-13)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it compiles for other x86 processors")
def test_compiled_for_avx512_the_table_is_read_without_gathers(tmp_path):
    """The code is compiled and read, but not run, so any x86 processor will do."""
    script = """
import numba
from epdiff_lite._sums.loops import BLOCK, _kernel_row, _stack

@numba.njit("f8(f8[:, :, ::1], f8[::1], f8[:, ::1], u8)", error_model="numpy")
def row(table, point, x, n):
    phi, pull = numba.carray(_stack(1), BLOCK), numba.carray(_stack(1), BLOCK)
    _kernel_row((0, 1), table, 1.0, point, x, range(n), phi, pull)
    return phi[n] + pull[n]

code = row.inspect_asm(row.signatures[0])
print("zmm" in code, code.count("vgather"))
"""
    target = {
        "NUMBA_CPU_NAME": "znver4",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | target)
    assert printed.split() == [b"True", b"0"]
