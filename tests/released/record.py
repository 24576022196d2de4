"""Record a release's interface and pickles, which tests/test_promises.py holds later ones to.

Run ``python tests/released/record.py FOLDER`` with that release installed. Never run it again on
a folder that exists: its files stand for what users have already written and stored.
"""

import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np

import epdiff_lite as ep

MODULES = ["", ".plain", ".twobody", ".peakons", ".dispersion", ".plotting", ".widgets"]
PROTOCOLS = ["__call__", "__len__", "__iter__", "__getitem__"]


def parameters(function):
    """The name, kind and default of each parameter."""
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(function).parameters.items()
    ]


def interface():
    """Every public name, with its parameters if it is callable, and otherwise with None."""
    names = {}
    for suffix in MODULES:
        module = importlib.import_module(f"epdiff_lite{suffix}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            names[path] = parameters(thing) if callable(thing) else None
            if inspect.isclass(thing):
                names |= {f"{path}.{key}": value for key, value in members(thing).items()}
    return names


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("epdiff_lite")]
    found = {}
    for name in sorted({n for base in ours for n in [*vars(base), *inspect.get_annotations(base)]}):
        if not name.startswith("_") or name in PROTOCOLS:
            member = getattr(kind, name, None)
            found[name] = parameters(member) if inspect.isroutine(member) else None
    return found


def bump(x):
    return 0.5 * np.exp(-(x**2).sum(axis=-1, keepdims=True)) * np.eye(x.shape[-1])[0]


def failure(state):
    try:
        ep.solve(state, [0, 0.1, 9])
    except ep.SolverError as error:
        return error


def things():
    """One of each kind of thing that a user might have pickled."""
    plane, line, space = ep.Kernel(2.3, 0.8), ep.Kernel(1, dim=1), ep.Kernel(2, dim=3)
    q, p = np.random.default_rng(0).normal(size=(2, 5, 3))
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    box = ep.Grid([(-4, 4), (-3, 3)], (12, 9), periodic=True)
    pair = ep.Particles([[-1, 0], [1, 0]], [[1, 0], [-1, 0]], ep.Kernel(normalized=True))
    angle = np.arange(24) * np.pi / 12
    curves = [np.column_stack([np.cos(angle), np.sin(angle)]), [[3, -1], [3, 1]]]
    cored, steps = ep.Kernel(1, core=0.3), {"method": "rk4", "dt": 0.125}
    fronts = ep.Particles.from_curves(curves, 1, cored, closed=[True, False], spacing=0.25)
    states = {
        "particles in space": ep.Particles(q, p, space),
        "particles on a grid": ep.Particles.from_momentum(bump, ep.Grid([(-2, 2)] * 2, 5), plane),
        "particles in a stream": ep.Particles.from_momentum(
            bump, ep.Grid([(-8, 8)], 33), line, kappa=0.3
        ),
        "field": ep.Field.from_velocity(bump, ep.Grid([(-6, 6)], 48, periodic=True), line),
        "field in a stream": ep.Field(bump, box, plane, kappa=(0.2, 0.1), dealias=True),
        "field in space": ep.Field(bump, ep.Grid([(-3, 3)] * 3, (6, 5, 4), periodic=True), space),
        "Gaussian field": ep.Field(bump, box, ep.Kernel.gaussian(1.5)),
        "fronts": fronts,
        "remeshed particles": ep.remesh(ep.Particles(q[:, :2], p[:, :2] / 4, plane), 0.4),
    }
    return {
        "renewed": {
            "inserted": ep.solve(fronts, [0, 1, 2], spacing=0.3, **steps),
            "remeshed": ep.solve(
                states["remeshed particles"], [0, 1, 2], spacing=0.4, remesh_every=0.5, **steps
            ),
        },
        "mean": ep.mean_shape([square, square * [1.5, 1]], plane),
        "states": states,
        "solutions": {
            name: ep.solve(state, [0, 0.25, 0.5], **steps) for name, state in states.items()
        },
        "match": ep.match(square, square * [1.5, 1], plane),
        "collision": failure(pair),
        "orbit": ep.twobody.Orbit(pair),
        "qz": ep.twobody.QZSystem(plane, 2.0),
    }


def observations(stored):
    """What a program could compute from those things, as arrays."""
    seen = {}
    for name, state in stored["states"].items():
        x = np.linspace(-1, 1, 3 * state.kernel.dim).reshape(3, -1)
        run = stored["solutions"][name]
        onward = ep.solve(run[-1], [0.5, 1], method="rk4", dt=0.125)[-1]
        seen[f"{name}: invariants"] = np.hstack(
            [state.energy(), state.momentum(), state.angular_momentum()]
        )
        seen[f"{name}: rates"] = state.rates()
        seen[f"{name}: record"] = np.hstack([run.t, run.steps, run.energy_drift])
        seen[f"{name}: velocities"] = [each.velocity(x) for each in [*run, onward]]
    for name, run in stored.get("renewed", {}).items():  # the first release had none
        options = {"spacing": 0.3, "remesh_every": 0.5 if name == "remeshed" else None}
        onward = ep.solve(run[-1], [2, 3], method="rk4", dt=0.125, **options)
        seen[f"{name}: sizes"] = [len(each.q) for each in [*run, onward[-1]]]
        seen[f"{name}: velocities"] = [each.velocity([0.3, 0.6]) for each in [*run, onward[-1]]]
        seen[f"{name}: record"] = [onward.steps, onward.energy_drift]
    if "mean" in stored:
        seen["mean"] = stored["mean"].points, *stored["mean"].momenta
    fit, collision = stored["match"], stored["collision"]
    seen["constraint"] = stored["solutions"]["particles on a grid"][-1].constraint_error()
    seen["jacobian"] = stored["solutions"]["particles in a stream"].jacobian
    seen["match"] = np.hstack([fit.distance, fit.residual, fit.landmarks, fit.warp([0.3, 0.6])])
    seen["match, run on"] = ep.solve(fit.particles, [0, 2]).q
    seen["collision"] = np.hstack([collision.time, collision.pair, collision.solution.q.ravel()])
    seen["orbit"] = [stored["orbit"].collision_time(), stored["orbit"].radial_momentum(0.5)]
    seen["qz"] = stored["qz"].eigenvalues()
    return {name: np.array(values) for name, values in seen.items()}


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    rows = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    stored = things()
    (folder / "things.pickle").write_bytes(pickle.dumps(stored, protocol=4))
    np.savez_compressed(folder / "observations.npz", **observations(stored))
