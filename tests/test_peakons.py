"""The exact peakon solutions, against closed forms, mpmath, invariants and time stepping."""

import decimal
from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import epdiff_lite as ep
from epdiff_lite.peakons import exact, spectrum

LINE = ep.Kernel(b=1, dim=1, normalized=True)
EXAMPLE_2 = [-22, -10], [0.7, 0.3]
HEAD_ON = [-8, 8], [2, -2]
HEAD_ON_SPEED = 2 * np.sqrt(-np.expm1(-16))
HEAD_ON_TIME = np.arccosh(np.exp(8)) / HEAD_ON_SPEED


def close(actual, desired, tolerance):
    assert_allclose(actual, desired, rtol=0, atol=tolerance)


def stepped(q, p, times):
    run = ep.solve(ep.Particles(q, p, LINE), times, rtol=1e-12, summation="direct")
    return run.q[..., 0], run.p[..., 0]


def by_subsets(q, p, t, digits):
    """mpmath's eigenvectors of the full Lax matrix, and the determinants as sums over subsets."""
    with mp.workdps(digits):
        q, p, n = [mp.mpf(x) for x in q], [mp.mpf(x) for x in p], len(q)
        lax = mp.matrix(
            [[mp.exp(-abs(x - y) / 2) * w for y, w in zip(q, p, strict=True)] for x in q]
        )
        c, v = mp.eig(lax)
        c, inverse = [mp.re(x) for x in c], v**-1
        weights = [
            mp.re(v[n - 1, k] * inverse[k, n - 1]) * c[k] / p[-1] * mp.exp(q[-1] + c[k] * t)
            for k in range(n)
        ]

        def delta(k, s):
            return mp.fsum(
                mp.fprod(weights[i] / c[i] ** s for i in subset)
                * mp.fprod(1 / c[i] - 1 / c[j] for i, j in combinations(subset, 2)) ** 2
                for subset in combinations(range(n), k)
            )

        ks = range(n, 0, -1)
        return (
            [float(mp.log(delta(k, 0) / delta(k - 1, 2))) for k in ks],
            [float(delta(k, 0) * delta(k - 1, 2) / delta(k, 1) / delta(k - 1, 1)) for k in ks],
        )


def test_one_peakon_travels_at_its_height():
    q, p = exact([2], [-3], [0, 1000, -0.5])
    assert_array_equal(q, [[2], [-2998], [3.5]])
    assert_array_equal(p, [[-3]] * 3)
    assert_array_equal(spectrum([2], [-3]), [-3])


@pytest.mark.parametrize(("c1", "c2"), [(2, 1), (1, -0.5), (-0.3, -1.1)])
def test_two_peakons_follow_the_closed_form(c1, c2):
    t = np.linspace(0, 9, 10)
    b1, b2 = 0.01 * np.exp(c1 * t), 3 * np.exp(c2 * t)
    first, second = c2 * b1 + c1 * b2, c2**2 * b1 + c1**2 * b2
    q = np.log([(c1 - c2) ** 2 * b1 * b2 / second, b1 + b2]).T
    p = np.array([second / first, c1 * c2 * (b1 + b2) / first]).T
    close(exact(q[0], p[0], t), (q, p), 1e-11)
    close(spectrum(q[0], p[0]), [c2, c1], 1e-14)


def test_example_2():
    slow, fast = spectrum(*EXAMPLE_2)
    close(fast, 0.700003225685, 1e-12)
    q, p = exact(*EXAMPLE_2, [60, -1000, 1000])
    close(q[0], [8.575194629495, 21.119407538129], 1e-12)
    close(p[0, 0], 0.299998646163, 1e-12)
    shifts = q[2, 1] - q[1, 0] - 2000 * fast, q[2, 0] - q[1, 1] - 2000 * slow
    close(shifts, [1.119208535499, 0.575417906184], 2e-12)
    closest = brentq(lambda t: np.diff(exact(*EXAMPLE_2, [t])[1]).item(), 20, 40)
    close(closest, 29.319733151, 1e-9)
    close(np.diff(exact(*EXAMPLE_2, [closest])[0]), 1.832549207154, 1e-12)


def test_lax_reference_values():
    close(spectrum([3, -5, 0], [1, 3, 2]), [0.908438951492, 2.048408365153, 3.043152683355], 1e-12)


def test_spectrum_is_that_of_the_lax_matrix():
    rng = np.random.default_rng(0)
    q, p = rng.uniform(-30, 30, 300).round(1), rng.normal(size=300) * (rng.random(300) < 0.9)
    # Repeated rows add exact zeros, which a non-symmetric solver resolves badly: merge them.
    sites, site = np.unique(q, return_inverse=True)
    lax = np.exp(-abs(sites[:, None] - sites) / 2) * np.bincount(site, p)
    expected = np.append(np.linalg.eigvals(lax).real, np.zeros(len(q) - len(sites)))
    close(spectrum(q, p), np.sort(expected), 1e-11)


@pytest.mark.parametrize("n", [*range(1, 11), 30])
def test_agrees_with_solve(n):
    rng = np.random.default_rng(n)
    q, p, times = rng.uniform(-n, n, n), rng.uniform(0.1, 2, n) * (-1) ** n, [0, 1, 4, 10]
    close(exact(q, p, times), stepped(q, p, times), 1e-9)


@pytest.mark.parametrize("n", range(2, 11))
def test_mixed_signs_agree_with_solve(n):
    rng = np.random.default_rng(n)
    q, p = np.sort(rng.uniform(-n, n, n)), np.sort(rng.normal(size=n))  # they never collide
    order = rng.permutation(n)
    close(exact(q[order], p[order], [0, 2, 5]), stepped(q[order], p[order], [0, 2, 5]), 1e-9)


@pytest.mark.parametrize("t", [-1000, -3, 0.7, 40, 1000])
@pytest.mark.parametrize(
    ("q", "p"),
    [
        pytest.param([-3, -1, 0, 2, 6], [1, -2, 0.5, 3, -1], id="mixed"),
        pytest.param([0, 300, 600, 900], [1, 1, 1, 1], id="equal speeds"),
        pytest.param([0, 30, 60], [1 + 1e-9, 1, 1 - 1e-12], id="nearly equal speeds"),
        pytest.param([-800, 0, 1, 700], [2.1, 1, 0.3, -1.3], id="distant"),
        pytest.param([0, 1e-40, 1e-12, 1e-6], [1, 2, 3, 0.5], id="cluster"),
        pytest.param([-2, 0, 1e-12], [1, 1e6, -1e6], id="about to collide"),
        pytest.param([0, 1, 2], [1, -1e-60, 1e-30], id="tiny momenta"),
    ],
)
def test_hard_cases_are_right_to_rounding(q, p, t):
    assert_allclose(np.array(exact(q, p, [t]))[:, 0], by_subsets(q, p, t, 900), rtol=1e-15)


@pytest.mark.parametrize("seed", range(10))
def test_invariants_group_law_and_asymptotic_speeds(seed):
    rng = np.random.default_rng(seed)
    q, p = np.sort(rng.uniform(-8, 8, 7)), rng.permutation(7) - 3.2
    q_t, p_t = exact(q, p, [0, 2, 5, -1e6, 1e6])
    assert_array_equal([q_t[0], p_t[0]], [q, p])
    assert np.all(np.diff(q_t) > 0)
    close(spectrum(q_t[2], p_t[2]), spectrum(q, p), 1e-8)
    close(np.array(exact(q_t[1], p_t[1], [3]))[:, 0], [q_t[2], p_t[2]], 1e-7)
    close([p_t[3, ::-1], p_t[4]], [spectrum(q, p)] * 2, 1e-12)


@pytest.mark.parametrize("shift", [-1e4, 2.0**40])
def test_far_from_the_origin(shift):
    q, p, times = np.array([-5, 0, 3]), [3, -2, 1], [-1000, 0.3, 1000]
    (q_t, p_t), (q_far, p_far) = exact(q, p, times), exact(q + shift, p, times)
    assert_allclose(q_far, q_t + shift, rtol=1e-15)
    assert_array_equal(p_far, p_t)
    close(spectrum(q + shift, p), spectrum(q, p), 1e-14)


def test_groups_too_distant_to_meet():
    q, p = exact([-1e300, -22, 1e9, -10, 1e20], [1.1, 0.7, -0.3, 0.3, 0], [60])
    assert_allclose(q[0], [-1e300, 8.575194629495, 1e9 - 18, 21.119407538129, 1e20], rtol=1e-13)
    close(p[0], [1.1, 0.299998646163, -0.3, 0.700001353837, 0], 1e-12)


def test_head_on_pair_bounces():
    close(HEAD_ON_TIME, 4.346573820784, 1e-12)
    lag = np.array([-4, -1e-3, 1e-6, 0.5, 100])
    q, p = exact(*HEAD_ON, HEAD_ON_TIME + lag)
    close(q, np.outer(np.log(np.cosh(HEAD_ON_SPEED * lag)), [-1, 1]), 1e-13)
    assert_allclose(p, np.outer(HEAD_ON_SPEED / np.tanh(HEAD_ON_SPEED * lag), [-1, 1]), rtol=1e-8)


def test_the_instant_of_a_collision_is_refused():
    with pytest.raises(ep.CollisionError, match="either side") as caught:
        exact([8, 0, 500, -8], [-2, 0, -1, 2], [0, HEAD_ON_TIME, 9])
    assert (caught.value.time, caught.value.pair) == (HEAD_ON_TIME, (0, 3))


def test_tracers_ride_the_flow():
    q, p = [0, 2, -1, 1, 5, 2, 1e-9, 3], [-2, 1, 0, 0, 0, 0, 0, 0.5]
    close(exact(q, p, [0, 1, 3]), stepped(q, p, [0, 1, 3]), 1e-9)
    assert_array_equal(exact([3, 1], [0, 0], [7]), [[[3, 1]], [[0, 0]]])


def test_tracers_of_one_peakon_for_a_long_time():
    t = np.array([-1000, 1, 1000])
    q, _ = exact([-1, 0, 900], [0, 1, 0], t)
    close(q[:, 0], -np.logaddexp(-t, np.log(np.e - 1)), 1e-12)
    close(q[:, 2], np.logaddexp(t, 900), 1e-12)


def test_coincident_particles_keep_their_shares():
    q, p = exact([0, 2, 0, 0], [1.5, 1, -0.5, 1], [3])
    merged_q, merged_p = exact([0, 2], [2, 1], [3])
    assert_array_equal(q, merged_q[:, [0, 1, 0, 0]])
    close(p, merged_p[:, [0, 1, 0, 0]] * [0.75, 1, -0.25, 0.5], 1e-15)


def hump(n, width):
    x, h = np.linspace(-width, width, n, retstep=True)
    return x, h / 2 / np.cosh(x) ** 2


def test_sech2_hump_converges_to_its_height_and_speeds():
    """The continuum's speeds are 1 / (2 (k + 1/2) (k + 3/2)), from the Pöschl–Teller well."""
    k, errors = np.arange(3), []
    for n in (101, 201, 401):
        x, p = hump(n, 10)
        height = ep.Particles(x, p, LINE).velocity([0.0])[0]
        speeds = spectrum(x, p)[::-1][:3]
        errors.append([height - (np.pi / 2 - 1), *(speeds - 2 / ((2 * k + 1) * (2 * k + 3)))])
    close(np.log2(np.divide(errors[:-1], errors[1:])), 2, 0.05)


def test_sech2_channel_in_the_plane():
    x, p = hump(40, 5)
    plane = ep.Particles(np.outer(x, [1, 0]), np.outer(p, [1, 0]), ep.Kernel(normalized=True))
    run = ep.solve(plane, [0, 12], rtol=1e-11)
    close(exact(x, p, run.t), (run.q[..., 0], run.p[..., 0]), 1e-8)
    assert not run.q[..., 1].any()


def test_input_types_and_the_callers_decimal_context():
    expected = exact([0.0, 2.0], [3.0, 1.0], [1.0])
    with decimal.localcontext(prec=3, traps=[decimal.Inexact]):
        assert_array_equal(exact(np.float32([[0], [2]]), [3, 1], [1]), expected)


def test_refuses_what_needs_too_many_digits():
    with pytest.raises(ep.SolverError, match="digits"):
        exact([0, 1e5, 2e5, 3e5], [1.1] * 4, [1e6])


@pytest.mark.parametrize(
    ("q", "p", "times", "message"),
    [
        ([0, 1], [1], [0], "share a shape"),
        ([], [], [0], "share a shape"),
        ([[0, 1], [2, 3]], [[1, 0], [1, 0]], [0], "share a shape"),
        ([0, np.nan], [1, 1], [0], "q must be finite"),
        ([0], [1], [np.inf], "times must be finite"),
        ([0], [1], [[3]], "list of at least one time"),
        ([0], [1], [1e14], "1e13"),
        ([0, 5, 0], [1, 2, -1], [0], r"\[0, 2\] coincide"),
        (range(201), [1] * 201, [0], "at most 200"),
    ],
)
def test_bad_input(q, p, times, message):
    with pytest.raises(ValueError, match=message):
        exact(q, p, times)
