import pickle
from functools import partial

import helpers
import numpy as np
import pytest

import epdiff_lite as ep
from epdiff_lite._stepping import progress
from epdiff_lite._stepping.particle_system import ParticleSystem

PEAKON = ep.Kernel(1, dim=1, normalized=True)
METHODS = [{}, *({"method": name, "dt": 0.07} for name in ("rk2", "rk4", "rk6", "midpoint"))]


def two_peakons(t, c1=2.0, c2=0.5):
    """The closed form, as (q, p)."""
    b1, b2 = np.exp(c1 * (t - 1)), np.exp(c2 * (t - 1))
    mixed, below = c2**2 * b1 + c1**2 * b2, c2 * b1 + c1 * b2
    q = np.log([(c1 - c2) ** 2 * b1 * b2 / mixed, b1 + b2])
    return np.array([q, [mixed / below, c1 * c2 * (b1 + b2) / below]])


PAIR = ep.Particles(*two_peakons(0), PEAKON)
WAVE = ep.Field.from_velocity(
    helpers.gaussian, ep.Grid([(-12, 12)], 64, periodic=True), ep.Kernel(1, dim=1)
)


def error(run):
    exact = [two_peakons(t) for t in run.t]
    return abs(np.stack([run.q, run.p], axis=1)[..., 0] - exact).max()


@pytest.mark.parametrize(("method", "order"), [("rk2", 2), ("rk4", 4), ("rk6", 6), ("midpoint", 2)])
def test_fitted_orders(method, order):
    steps = [0.1, 0.05, 0.025]
    errors = [error(ep.solve(PAIR, [0, 3], method=method, dt=dt)) for dt in steps]
    assert helpers.fitted_order(steps, errors) == pytest.approx(order, abs=0.2)
    exact = ep.solve(WAVE, [0, 1], rtol=1e-13)[-1].m
    errors = [abs(ep.solve(WAVE, [0, 1], method=method, dt=dt)[-1].m - exact).max() for dt in steps]
    assert helpers.fitted_order(steps, errors) == pytest.approx(order, abs=0.2)


def test_fitted_order_of_the_adaptive_method(monkeypatch):
    """With a slack tolerance, the bound on the step makes it a fixed-step method."""
    steps, errors = [0.4, 0.3, 0.2, 0.15], []
    for dt in steps:
        monkeypatch.setattr(ParticleSystem, "longest_step", lambda *_, dt=dt: dt)
        errors.append(error(ep.solve(PAIR, [0, 4.8], rtol=0.5, atol=1e3)))
    assert helpers.fitted_order(steps, errors) == pytest.approx(8, abs=0.5)


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
def test_the_error_follows_the_tolerance_at_every_output_time(rtol):
    assert error(ep.solve(PAIR, np.linspace(0, 4, 101), rtol=rtol)) < 30 * rtol


@pytest.mark.parametrize(
    ("length", "speed", "origin"), [(1e-6, 1, 0), (1, 1e-9, 0), (1e3, 1e5, 1e8)]
)
def test_accuracy_does_not_depend_on_units_or_origin(length, speed, origin):
    kernel = ep.Kernel(1, length, 1, normalized=True)
    start = ep.Particles(PAIR.q * length + origin, PAIR.p * speed, kernel)
    end = ep.solve(start, [0, 3 * length / speed])[-1]
    scaled = np.array([(end.q - origin) / length, end.p / speed])
    np.testing.assert_allclose(scaled[..., 0], two_peakons(3), atol=3e-8)


@pytest.mark.parametrize("start", [-20, -400])
def test_a_long_step_does_not_miss_a_meeting(start):
    run = ep.solve(ep.Particles(*two_peakons(start / 4), PEAKON), [start / 4, 100])
    assert error(run) < 1e-6


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_lands_on_uneven_times_in_both_directions(options, sign):
    times = 0.3 + sign * np.array([0, 1e-9, 0.1, 1 / 3, 0.7, 2])
    run = ep.solve(ep.Particles(*two_peakons(0.3), PEAKON), times, **options)
    np.testing.assert_array_equal(run.t, times)
    assert error(run) < {"rk2": 5e-3, "midpoint": 5e-3, "rk4": 1e-5}.get(
        options.get("method"), 1e-7
    )


def test_a_step_that_divides_the_interval_is_kept():
    assert ep.solve(PAIR, [0, 0.3, 3], method="RK4", dt=0.1).steps == 30


def test_midpoint_is_symplectic_and_reversible():
    def flow(y, method):
        end = ep.solve(ep.Particles(y[:2], y[2:], PEAKON), [0, 1], method=method, dt=0.2)[-1]
        return np.r_[end.q[:, 0], end.p[:, 0]]

    def defect(method):
        y, form = two_peakons(0).ravel(), np.kron([[0, 1], [-1, 0]], np.eye(2))
        jacobian = (
            np.array([flow(y + h, method) - flow(y - h, method) for h in 1e-5 * np.eye(4)]) / 2e-5
        )
        return abs(jacobian @ form @ jacobian.T - form).max()

    assert defect("midpoint") < 1e-8 < 1e-4 < defect("rk2")
    solve = partial(ep.solve, method="midpoint", dt=0.1)
    run = solve(WAVE, [0, 2])
    assert run.energy_drift < 1e-13
    np.testing.assert_allclose(solve(run[-1], [2, 0])[-1].m, WAVE.m, atol=1e-12)


def test_a_solution_is_a_sequence_of_states():
    run = pickle.loads(pickle.dumps(ep.solve(PAIR, [0, 1, 2])))
    assert run.q.shape == run.p.shape == (3, 2, 1)
    assert [state.q.tolist() for state in run] == run.q.tolist()
    assert run[1:].t.tolist() == [1, 2]
    assert ep.solve(PAIR, [0])[0] is PAIR
    with pytest.warns(RuntimeWarning, match=r"nothing moved: try \[0, 5\]"):
        assert ep.solve(PAIR, [5])[0] is PAIR
    fields = ep.solve(WAVE, [0, 1])
    assert fields.u.shape == fields.m.shape == (2, 64, 1)
    with pytest.raises(AttributeError, match="has no q"):
        _ = fields.q


@pytest.mark.parametrize("options", METHODS)
def test_rest_stays_at_rest(options):
    assert ep.solve(ep.Particles([0, 1], [0, 0], PEAKON), [0, 1], **options).q[-1].tolist() == [
        [0],
        [1],
    ]
    assert not ep.solve(ep.Field(0 * WAVE.m, WAVE.grid, WAVE.kernel), [0, 1], **options).u.any()


def test_a_blow_up_without_nan_keeps_what_came_before():
    with pytest.raises(ep.SolverError, match=r"blew up.*energy went from.*smaller dt") as caught:
        ep.solve(WAVE, np.arange(30.0), method="rk2", dt=0.5)
    failure = pickle.loads(pickle.dumps(caught.value))
    assert f"t = {failure.time:g}" in str(failure)
    assert 0 < failure.solution.t[-1] <= failure.time == failure.checkpoint[0] < 29
    assert failure.checkpoint[1].energy() < 1.5 * WAVE.energy()


def test_a_large_drift_warns():
    with pytest.warns(RuntimeWarning, match="energy drifted by") as caught:
        run = ep.solve(WAVE, [0, 1], method="rk2", dt=0.34)
    assert caught[0].filename == __file__
    assert run.energy_drift == pytest.approx(run[-1].energy() / WAVE.energy() - 1)


@pytest.mark.parametrize("options", METHODS[:3])
def test_a_run_can_go_on_from_its_step_limit(options):
    with pytest.raises(ep.SolverError, match=r"limit of 3 steps.*max_steps") as caught:
        ep.solve(PAIR, [0, 5], max_steps=3, **options)
    time, state = caught.value.checkpoint
    assert time > 0
    assert error(ep.solve(state, [time, 5])) < 1e-3


def test_midpoint_says_when_its_iteration_diverges():
    with pytest.raises(ep.SolverError, match=r"t = 0.*did not converge.*smaller dt"):
        ep.solve(WAVE, [0, 5], method="midpoint", dt=5)


@pytest.mark.parametrize("options", METHODS[:2])
def test_ctrl_c_keeps_what_was_computed(options, monkeypatch):
    rate = ParticleSystem.rate

    def interrupted(system, y):
        if y[1] > 3:
            raise KeyboardInterrupt
        return rate(system, y)

    monkeypatch.setattr(ParticleSystem, "rate", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        ep.solve(PAIR, np.arange(0, 9, 0.5), **options)
    assert 3 < len(caught.value.solution) < 10
    assert error(caught.value.solution) < 1e-2


def test_the_progress_bar(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    ep.solve(PAIR, [0, 1], method="rk2", dt=0.1, progress=False)
    monkeypatch.setattr(progress, "PATIENCE", 1e6)
    ep.solve(PAIR, [0, 1])
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "PATIENCE", 0)
    ep.solve(PAIR, [0, 1])
    assert "%|" in capsys.readouterr().err
    monkeypatch.setenv("TQDM_DISABLE", "1")
    ep.solve(PAIR, [0, 1])
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([0, 2, 1], {}, "strictly increasing"),
        ([0, 1, 1], {}, "strictly increasing"),
        ([0, np.nan], {}, "times must be finite"),
        ([], {}, "times must be a list"),
        (3, {}, "times must be a list"),
        ([0, 1], {"method": "euler"}, "unknown method 'euler'.*'rk4'"),
        ([0, 1], {"method": "rk4"}, "give dt"),
        ([0, 1], {"method": "rk4", "dt": -0.1}, "dt must be positive"),
        ([0, 1], {"method": "rk4", "dt": 1e-12}, "over 1e8 steps"),
        ([0, 1], {"method": "rk4", "dt": 0.1, "rtol": 1e-6}, "no rtol"),
        ([0, 1], {"dt": 0.1}, "dt is for fixed steps"),
        ([0, 1], {"rtol": 0}, "rtol must be positive"),
        ([0, 1], {"max_steps": 0}, "max_steps must be"),
        ([0, 1], {"summation": "tree"}, "unknown summation"),
    ],
)
@pytest.mark.parametrize("state", [PAIR, WAVE])
def test_bad_input(state, times, options, message):
    with pytest.raises(ValueError, match=message):
        ep.solve(state, times, **options)


@helpers.crude
def test_bad_state_or_too_much_output():
    with pytest.raises(TypeError, match="Particles or a Field"):
        ep.solve([0, 1], PAIR.q[:, 0])
    field = ep.Field(np.sin, ep.Grid([(0, 1)] * 2, 512, periodic=True), ep.Kernel())
    with pytest.raises(ValueError, match=r"1,000,000 output times needs .* GB"):
        ep.solve(field, np.arange(10**6))
