"""Matching images, and warping points and images by any fit."""

import numpy as np
import pytest
from scipy import ndimage

import epdiff_lite as ep
from benchmarks.data import dice, known_warp, picture
from epdiff_lite._matching.flow import sources_of_pixels
from epdiff_lite._matching.pixels import Comparison

KERNEL = ep.Kernel(2, 8)


def spot(row, column, shape=(40, 48)):
    rows, columns = np.indices(shape)
    return np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / 40)


def least_jacobian(fit, shape):
    """Of the map from the target's pixels to the source.

    A pixel whose image is thin and bent can have crossed corners, though it is not folded. So
    wherever differences between pixels make it small, it is found again from far smaller ones.
    """

    def determinant(here, down, across):
        return np.linalg.det(np.stack([down - here, across - here], axis=-1))

    places = fit.warp(np.stack(np.indices(shape), axis=-1), inverse=True)
    coarse = determinant(places[:-1, :-1], places[1:, :-1], places[:-1, 1:])
    thinnest = np.argwhere(coarse <= max(coarse.min(), 0.02))
    x, step = thinnest[:, None] + [[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]], 1e-3
    near = fit.warp([x, x + [step, 0], x + [0, step]], inverse=True)
    return determinant(*near).min() / step**2


@pytest.mark.slow
def test_a_known_warp_of_a_brain_is_recovered():
    brain, pixels = picture("t1_coronal_slice"), np.indices((256, 256))
    target = ndimage.map_coordinates(brain, known_warp(pixels), mode="nearest")
    fit = ep.match_images(brain, target, ep.Kernel(2, 32))
    inside = np.argwhere(target > 0.1)
    errors = np.linalg.norm(fit.warp(inside, inverse=True) - known_warp(inside.T).T, axis=1)
    assert np.sqrt(np.mean(errors**2)) < 0.15 and least_jacobian(fit, (256, 256)) > 0
    assert fit.residual == pytest.approx(np.std(fit.warp_image(brain) - target), rel=0.1)


@pytest.mark.slow
def test_the_disc_is_carried_to_the_c_and_back():
    disc, letter = picture("reg_o") > 0.5, picture("reg_c") > 0.5
    fit = ep.match_images(disc, letter, ep.Kernel(2, 32))
    assert dice(fit.warp_image(disc), letter) >= 0.98
    assert dice(fit.warp_image(letter, inverse=True), disc) >= 0.98
    assert least_jacobian(fit, (256, 256)) > 0


@pytest.mark.parametrize("blur", [0.5, 3, 9])
def test_the_gradient_of_the_misfit_matches_differences(blur):
    rng, lattice = np.random.default_rng(0), [np.linspace(0, 39, 5), np.linspace(4, 47, 6)]
    compare = Comparison(spot(5, 20), spot(20, 25), lattice, blur)
    q = np.stack(np.meshgrid(*lattice, indexing="ij"), axis=-1).reshape(-1, 2)
    q, nudge = q + 3 * rng.normal(size=q.shape), rng.normal(size=q.shape)
    ahead, behind = (compare(q + size * nudge)[0] for size in (1e-5, -1e-5))
    assert np.sum(compare(q)[1] * nudge) == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        lambda a, b: (a, b),
        lambda a, b: ((255 * a).astype(np.uint8), (255 * b).astype(np.uint8)),
        lambda a, b: ((6e4 * a).astype(">u2"), (6e4 * b).astype(">u2")),
        lambda a, b: ((6e4 * a - 3e4).astype(np.int16), b.astype(">f4")),
        lambda a, b: (1e-9 * a, 1e-9 * b),
        lambda a, b: (5 - a, (5 - b).tolist()),
        lambda a, b: (a[:36], np.pad(b, (0, 9))),
        lambda a, b: np.array([a, b]) + np.random.default_rng(0).normal(0, 0.02, (2, 40, 48)),
    ],
)
def test_types_units_and_sizes_do_not_matter(convert):
    source, target = convert(spot(17, 22), spot(21, 25))
    fit = ep.match_images(source, target, KERNEL)
    ring = np.array([[17, 22]]) + 4 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    np.testing.assert_allclose(np.linalg.norm(fit.warp(ring) - [21, 25], axis=1), 4, atol=0.3)
    assert fit.warp_image(source).shape == np.shape(target)
    assert fit.warp_image(target, inverse=True).shape == np.shape(source)


@pytest.mark.parametrize("shape", [(8, 8), (8, 200), (33, 9)])
def test_an_image_matched_to_itself_stays_put(shape):
    image = np.random.default_rng(0).random(shape)
    fit = ep.match_images(image, image, KERNEL)
    assert fit.converged
    np.testing.assert_allclose(fit.warp_image(image), image, atol=1e-6)


def test_a_poor_fit_says_so():
    stripes = np.sin(np.indices((40, 48))[0] / 3) / 2 + 0.5
    with pytest.warns(RuntimeWarning, match="the fit is poor"):
        ep.match_images(stripes, spot(20, 20), KERNEL, sigma=0.1)


@pytest.mark.slow
def test_a_fit_that_gets_stuck_says_so():
    disc, letter = (picture(name)[::4, ::4] for name in ("reg_o", "reg_c"))
    with pytest.warns(RuntimeWarning, match="the fit is poor"):
        ep.match_images(disc, letter, ep.Kernel.gaussian(13))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.ones((40, 48, 3)), {}, "colour"),
        (np.where(spot(9, 9) > 0.9, np.nan, 1), {}, "must be finite"),
        (np.full((40, 48), 7), {}, "blank: every pixel is 7"),
        (np.broadcast_to(np.uint8(1), (10**5, 10**5)), {}, "too large"),
        (np.eye(50, 2), {}, "too small to be an image"),
        (np.arange(99), {}, "2 axes"),
        (spot(9, 9), {"spacing": 0.01}, "the limit is 10,000"),
        (spot(9, 9), {"sigma": -1}, "sigma must be positive"),
        (spot(9, 9), {"kernel": ep.Kernel(a=0.1)}, "It is in pixels: try a = "),
        (spot(9, 9), {"kernel": ep.Kernel(2, dim=3)}, "dim=2"),
    ],
)
def test_a_bad_image_is_refused(source, options, message):
    with pytest.raises(ValueError, match=message):
        ep.match_images(source, spot(20, 20), **{"kernel": KERNEL} | options)


# Warps


def fits():
    angle = np.linspace(0, 2 * np.pi, 30)
    ring = [18, 22] + 7 * np.column_stack([np.cos(angle), np.sin(angle)])
    return {
        "landmarks": lambda: ep.match(ring[:-1:6], ring[:-1:6] * [1.2, 1], ep.Kernel(1.5, 9)),
        "curves": lambda: ep.match_curves(ring, ring + [3, 2], ep.Kernel.gaussian(9)),
        "images": lambda: ep.match_images(spot(17, 22), spot(21, 25), KERNEL),
    }


@pytest.fixture(scope="module", params=fits())
def fit(request):
    return fits()[request.param]()


def test_the_inverse_undoes_the_warp_at_any_time(fit):
    points = np.random.default_rng(0).uniform(0, 40, (20, 2))
    points[3] = np.nan
    for t in (0, 0.4, 1):
        np.testing.assert_allclose(
            fit.warp(fit.warp(points, t=t), t=t, inverse=True), points, atol=1e-6
        )
    both = fit.warp(points, t=[0, 0.4], inverse=True)
    np.testing.assert_allclose(both, [points, fit.warp(points, t=0.4, inverse=True)])


@pytest.mark.parametrize("inverse", [False, True])
def test_an_image_is_warped_as_its_points_are(fit, inverse):
    pixels = np.stack(np.indices((40, 48)), axis=-1)
    exact = np.moveaxis(fit.warp(pixels, t=0.7, inverse=not inverse), -1, 0)
    times = (0, 0.7) if inverse else (0.7, 0)
    assert abs(sources_of_pixels(fit.particles, (40, 48), *times) - exact).max() < 0.04
    wanted = np.exp(-((exact[0] - 18) ** 2 + (exact[1] - 24) ** 2) / 40)
    np.testing.assert_allclose(
        fit.warp_image(spot(18, 24), t=0.7, inverse=inverse), wanted, atol=5e-3
    )


def test_labels_keep_their_values_and_type(fit):
    labels = (np.digitize(spot(18, 22), [0.2, 0.6]) * (2**60 + 1)).astype(">i8")
    warped = fit.warp_image(labels, labels=True)
    assert warped.dtype == labels.dtype and set(warped.flat) == set(labels.flat)
    assert dice(fit.warp_image(warped, labels=True, inverse=True) > 0, labels > 0) > 0.95
    assert fit.warp_image(labels > 0).dtype == bool


def test_a_saved_fit_warps_alike(fit, tmp_path):
    ep.save(tmp_path / "fit.npz", fit)
    kept = ep.load(tmp_path / "fit.npz")
    assert repr(kept) == repr(fit) and kept.shapes == fit.shapes
    np.testing.assert_array_equal(kept.warp_image(spot(9, 9)), fit.warp_image(spot(9, 9)))


def test_a_volume_is_warped_by_landmarks_in_space():
    fit = ep.match([[8, 8, 8]], [[10, 8, 7]], ep.Kernel.gaussian(30, 3))
    volume = np.zeros((16, 17, 18), bool)
    volume[8, 8, 8] = True
    assert np.argwhere(fit.warp_image(volume)).tolist() == [[10, 8, 7]]


def test_an_image_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"the source's shape, \(40, 48\)"):
        fits()["images"]().warp_image(np.eye(40))
