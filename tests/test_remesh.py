import itertools

import helpers
import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

import epdiff_lite as ep


def random_cloud(dim, size=30):
    q, p = np.random.default_rng(dim).standard_normal((2, size, dim))
    return ep.Particles(q, p, ep.Kernel(b=2.5, dim=dim))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_moments_are_kept_up_to_degree_three_and_no_further(dim):
    old = random_cloud(dim)
    new = ep.remesh(old, 0.4, cutoff=0)

    def change(powers):
        before, after = (np.prod(c.q**powers, axis=1) @ c.p for c in (old, new))
        return np.abs(after - before).max()

    for powers in itertools.product(range(4), repeat=dim):
        if sum(powers) <= 3:
            assert change(np.array(powers)) < 1e-8
    assert change(4 * np.eye(dim, dtype=int)[0]) > 1e-4


def test_each_node_gets_the_value_of_its_interpolating_spline():
    old = random_cloud(1)
    new = ep.remesh(old, 0.3, cutoff=0)
    cardinal = make_interp_spline(new.q[:, 0], np.eye(len(new.q)), k=3)
    np.testing.assert_allclose(new.p, cardinal(old.q[:, 0]).T @ old.p, atol=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_particles_on_the_lattice_stay_as_they_are(dim):
    q = ep.Grid(dim * [(-1, 0.5)], 4).points.reshape(-1, dim)
    old = ep.Particles(q, np.random.default_rng(0).uniform(1, 2, q.shape), ep.Kernel(2, dim=dim))
    new = ep.remesh(old, 0.5)
    np.testing.assert_allclose(new.q, old.q, atol=1e-15)
    np.testing.assert_allclose(new.p, old.p, rtol=1e-12)
    assert new.kernel == old.kernel


def test_the_velocity_away_from_the_cloud_converges_at_fourth_order():
    old, far = random_cloud(2, 400), [[12, 1], [-3, 13]]
    spacings = [0.4, 0.2, 0.1]
    errors = [
        np.abs(ep.remesh(old, h, cutoff=0).velocity(far) - old.velocity(far)).max()
        for h in spacings
    ]
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] > 3.7


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_cutoff_is_relative_and_drops_only_the_lightest(scale):
    old = random_cloud(2)
    whole = ep.remesh(old, 0.4, cutoff=0)
    size = np.linalg.norm(whole.p, axis=1)
    cut = ep.remesh(ep.Particles(old.q, scale * old.p, old.kernel), 0.4, cutoff=0.01)
    lightest = np.sort(size)[: len(size) - len(cut.q) + 1]  # those dropped, and one more
    np.testing.assert_array_equal(cut.q, whole.q[size >= lightest[-1]])
    assert lightest[-2] < 0.01 * size.max()
    assert lightest[:-1].sum() <= 0.01 * size.sum() < lightest.sum()


def test_particles_at_rest_stay_at_rest():
    assert not ep.remesh(ep.Particles([[0.3, 0]], [[0, 0]], ep.Kernel()), 1).p.any()


@pytest.mark.parametrize(
    ("spacing", "cutoff", "message"),
    [
        (0, 0, "spacing must be positive"),
        (np.nan, 0, "spacing must be finite"),
        (1e-9, 0, "GB of memory"),
        (1e-320, 0, "too small for float64"),
        (1, 1, "cutoff must be"),
        (1, -0.1, "cutoff must be"),
    ],
)
def test_bad_numbers_are_refused(spacing, cutoff, message):
    with pytest.raises(ValueError, match=message):
        ep.remesh(random_cloud(2), spacing, cutoff=cutoff)


@helpers.crude
def test_a_field_and_a_stream_are_refused():
    box, kernel = ep.Grid([(0, 1)], 8, periodic=True), ep.Kernel(b=1, dim=1)
    with pytest.raises(TypeError, match="must be a Particles"):
        ep.remesh(ep.Field(np.ones(8), box, kernel), 0.1)
    with pytest.raises(ValueError, match="stream"):
        ep.remesh(ep.Particles.from_momentum(np.ones(8), box, kernel, kappa=1), 0.1)
