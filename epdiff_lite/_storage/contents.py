"""States, solutions, matches and means, as a header of plain values and some named arrays."""

from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from .._data.curves import Curve
from .._field import Field, field_as_given
from .._grid import Grid
from .._kernel import Kernel, arguments_of, stream
from .._matching import Match, Mean
from .._particles import (
    Particles,
    as_exact,
    from_lattice,
    lattice_of,
    on_curves,
    outline_of,
    restored_particles,
    samples_fronts,
    starting_momenta,
)
from .._solution import Solution, past_of, with_past
from .._support import checks as check
from .._support.arrays import Array
from .._support.frozen import replaced
from .archive import Arrays, Header

State = Particles | Field
NAMES = "m", "q", "p", "p0", "jacobian", "nodes", "wear", "first_energy"  # of a state's arrays


def pack(thing: Any) -> tuple[Header, Arrays]:
    """The header and the arrays of anything that can be saved."""
    if isinstance(thing, Particles | Field):
        return {"kind": "state", "state": _setting(thing)}, _arrays(thing)
    if isinstance(thing, Solution):
        return _pack_solution(thing)
    if isinstance(thing, Match):
        return _pack_match(thing)
    if isinstance(thing, Mean):
        headers, arrays = zip(*map(_pack_match, thing.fits), strict=True)
        stacks = {name: np.stack([each[name] for each in arrays]) for name in arrays[0]}
        return {"kind": "mean", "fits": headers, "converged": thing.converged}, stacks
    raise TypeError(
        f"save takes Particles, a Field, a Solution, a Match or a Mean, not {type(thing).__name__}"
    )


def unpack(header: Header, arrays: Arrays) -> Any:
    """The inverse of `pack`. It checks everything, as a constructor would."""
    kind = check.choice("kind", header["kind"], ("state", "solution", "match", "mean"))
    if kind == "solution":
        return _unpack_solution(header, arrays)
    if kind == "state":
        return _state(header["state"], arrays)
    if kind == "match":
        return _unpack_match(header, arrays)
    count = check.count("the number of fits", len(header["fits"]))
    if any(stack.shape[:1] != (count,) for stack in arrays.values()):
        raise ValueError(f"its arrays should each hold {count} fits")
    fits = [
        _unpack_match(each, {name: stack[k] for name, stack in arrays.items()})
        for k, each in enumerate(header["fits"])
    ]
    return Mean(fits, converged=check.flag("converged", header["converged"]))


def _pack_match(fit: Match) -> tuple[Header, Arrays]:
    header = {
        "kind": "match",
        "state": _setting(fit.particles),
        "distance": fit.distance,
        "residual": fit.residual,
        "converged": fit.converged,
        "shapes": fit.shapes,
    }
    return header, {**_arrays(fit.particles), "landmarks": fit.landmarks}


def _unpack_match(header: Header, arrays: Arrays) -> Match:
    """Version 1 has neither `converged` nor `shapes`."""
    particles = check.instance("a match's state", _state(header["state"], arrays), Particles)
    landmarks = arrays["landmarks"]
    if landmarks.shape not in [(len(particles.q),), (0,)] or landmarks.dtype.kind not in "iu":
        raise ValueError("landmarks must hold one whole number for each particle")
    shapes = None
    if header.get("shapes"):
        source, target = (tuple(check.count("a side", n) for n in x) for x in header["shapes"])
        shapes = source, target
    fit = Match(
        particles,
        landmarks.astype(np.intp),
        check.number("residual", header["residual"]),
        converged=check.flag("converged", header.get("converged", True)),
        shapes=shapes,
    )
    return replaced(fit, distance=check.number("distance", header["distance"]))


def _setting(state: State) -> Header:
    """All that does not change during a run."""
    setting = {
        "kernel": arguments_of(state.kernel),
        "grid": None if state.grid is None else asdict(state.grid),
        "kappa": None if state.kappa is None else state.kappa.tolist(),
    }
    if isinstance(state, Field):
        return {"type": "field", **setting, "dealias": state.dealias}
    spacing, _ = lattice_of(state) or (None, None)
    layout = {"count": len(state.q), "curves": outline_of(state), "spacing": spacing}
    return {"type": "particles", **setting, **layout, "fronts": samples_fronts(state)}


def _kernel(setting: Header) -> Kernel:
    return Kernel.gaussian(**setting) if "width" in setting else Kernel(**setting)


def _with_curves(cloud: Particles, outline: Any) -> Particles:
    counts = [check.count("a curve's count", count, least=2) for count, _ in outline]
    if sum(counts) != len(cloud.q):
        raise ValueError(f"its curves hold {sum(counts)} particles, not {len(cloud.q)}")
    pieces = (np.split(each, np.cumsum(counts)[:-1]) for each in (cloud.q, cloud.p))
    parts = zip(*pieces, (check.flag("closed", closed) for _, closed in outline), strict=True)
    return on_curves(Particles, [(Curve(q, closed), p) for q, p, closed in parts], cloud.kernel)


def _arrays(state: State) -> Arrays:
    wear, first_energy = past_of(state)
    arrays = {"wear": np.array(wear), "first_energy": np.array(first_energy)}
    if isinstance(state, Field):
        return {**arrays, "m": state.m}
    arrays |= {"q": state.q, "p": state.p}
    if lattice := lattice_of(state):
        arrays["nodes"] = lattice[1]
    if state.grid is not None:
        arrays["p0"] = starting_momenta(state)
    if state.jacobian is not None:
        arrays["jacobian"] = state.jacobian
    return arrays


def _state(setting: Header, arrays: Arrays) -> State:
    state: Any = _unworn_state(setting, arrays)
    first_energy = check.number("first_energy", arrays.get("first_energy", 0.0))  # from version 3
    return with_past(state, check.number("wear", arrays["wear"]), first_energy)


def _unworn_state(setting: Header, arrays: Arrays) -> State:
    def array(name: str, shape: tuple[int, ...]) -> Array:
        values = check.real(name, arrays[name])
        if values.shape != shape:
            raise ValueError(f"{name} should have shape {shape}, not {values.shape}")
        return values

    kind = check.choice("type", setting["type"], ("field", "particles"))
    kernel = _kernel(setting["kernel"])
    kappa = stream(setting["kappa"], kernel)
    if kind == "field":
        box = Grid(**setting["grid"])
        m = array("m", (*box.shape, kernel.dim))
        dealias = check.flag("dealias", setting["dealias"])
        return field_as_given(Field, m, box, kernel, kappa, dealias)
    shape = check.count("count", setting["count"]), kernel.dim
    cloud = Particles(array("q", shape), array("p", shape), kernel)
    if setting.get("curves"):  # version 1 has none
        cloud = _with_curves(cloud, setting["curves"])
        return cloud if check.flag("fronts", setting.get("fronts", True)) else as_exact(cloud)
    if setting.get("spacing") is not None:  # from version 3
        nodes = array("nodes", shape)
        spacing = check.positive("spacing", setting["spacing"])
        return from_lattice(cloud, spacing, nodes.astype(np.intp))
    if setting["grid"] is None and kappa is None:
        return cloud
    jacobian = None if kappa is None else array("jacobian", shape[:1])
    return restored_particles(cloud, Grid(**setting["grid"]), array("p0", shape), kappa, jacobian)


def _pack_solution(run: Solution) -> tuple[Header, Arrays]:
    """Successive states with one setting form a *part*. There is one, unless they were renewed.

    Then every name has its part's number, so that no "q" seems to go with the whole of "t".
    """
    parts, arrays = [], {"t": check.real("t", run.t)}
    groups = [(setting, list(group)) for setting, group in groupby(run, _setting)]
    for number, (setting, group) in enumerate(groups):
        prefix = f"{number}/" if len(groups) > 1 else ""
        each = [_arrays(state) for state in group]
        parts.append({"length": len(each), "state": setting})
        for name in each[0]:
            arrays[prefix + name] = np.stack([one[name] for one in each])
    header = {
        "kind": "solution",
        "parts": parts,
        "steps": int(run.steps),
        "energy_drift": float(run.energy_drift),
        "trusted_until": run.trusted_until,
    }
    return header, arrays


def _unpack_solution(header: Header, arrays: Arrays) -> Solution:
    states: list[Any] = []
    for number, part in enumerate(header["parts"]):
        length = check.count("length", part["length"])
        prefix = f"{number}/" if number or "0/wear" in arrays else ""  # version 2 has no "0/"
        stacks = {name: arrays[prefix + name] for name in NAMES if prefix + name in arrays}
        if any(stack.shape[:1] != (length,) for stack in stacks.values()):
            raise ValueError(f"its arrays should each hold {length} states")
        for k in range(length):
            states.append(_state(part["state"], {name: stack[k] for name, stack in stacks.items()}))
    t = check.real("t", arrays["t"])
    if t.shape != (len(states),):
        raise ValueError(f"it has {len(states)} states, but times of shape {t.shape}")
    trusted = header["trusted_until"]
    return Solution(
        t,
        states,
        check.count("steps", header["steps"], least=0),
        check.number("energy_drift", header["energy_drift"]),
        trusted_until=None if trusted is None else check.number("trusted_until", trusted),
    )
