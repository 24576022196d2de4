"""`save` and `load` keep things whole, and refuse files that are not sound."""

import io
import json
import os
import pickle
import zipfile
from pathlib import Path

import helpers
import numpy as np
import pytest
from released import record

import epdiff_lite as ep

pytestmark = helpers.crude
RELEASED = Path(record.__file__).parent


@pytest.fixture(scope="module")
def stored():
    """One thing of each kind, as the first release pickled it."""
    things = pickle.loads((RELEASED / "0.1.0" / "things.pickle").read_bytes())
    solutions = {f"run of {name}": run for name, run in things["solutions"].items()}
    return {**things["states"], **solutions, "match": things["match"]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "thing.npz"


def assert_same(first, second, but=()):
    """To the last bit, in every attribute, private ones too."""
    assert type(first) is type(second)
    if isinstance(first, ep.Particles | ep.Field | ep.Solution | ep.Match | ep.Mean):
        unused = {"_p0"} if getattr(first, "grid", None) is None else set()
        for name in {*vars(first), *vars(second)} - unused - {*but}:
            assert_same(getattr(first, name), getattr(second, name))
    elif isinstance(first, tuple):
        for both in zip(first, second, strict=True):
            assert_same(*both)
    else:
        np.testing.assert_array_equal(first, second)


def test_everything_comes_back_whole(stored, path):
    run = ep.solve(stored["particles in a stream"], [0, 0.1, 0.2])
    mixed = [stored["particles in space"], *[stored["particles on a grid"]] * 2, stored["field"]]
    for thing in [*stored.values(), run, run[:0], ep.Solution(np.arange(4.0), mixed, 3, 0.5)]:
        ep.save(path, thing)
        assert_same(ep.load(path), thing)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such permissions")
def test_a_private_file_stays_private_when_it_is_replaced(stored, path):
    path.touch(mode=0o600)
    ep.save(path, stored["field"])
    assert path.stat().st_mode & 0o777 == 0o600


def test_the_samples_of_format_1_still_load(stored):
    samples = list(RELEASED.glob("format-1/*.npz"))
    assert len(samples) == len(stored)
    for sample in samples:
        assert_same(ep.load(sample), stored[sample.stem.replace("-", " ")])


def test_numpy_opens_it_without_pickle(stored, path):
    run = stored["run of particles in a stream"]
    ep.save(str(path), run)
    with np.load(path, allow_pickle=False) as file:
        assert json.loads(str(file["header"]))["version"] == 3
        for name in "t", "q", "p", "jacobian":
            np.testing.assert_array_equal(file[name], getattr(run, name))


def test_a_resumed_run_equals_an_unbroken_one(stored, path):
    steps = {"method": "rk4", "dt": 0.125}
    for state in [thing for thing in stored.values() if isinstance(thing, ep.Particles | ep.Field)]:
        ep.save(path, ep.solve(state, [0, 0.5], **steps))
        resumed = ep.solve(ep.load(path)[-1], [0.5, 1], **steps)
        assert_same(resumed[-1], ep.solve(state, [0, 0.5, 1], **steps)[-1], but=["_wear"])


@pytest.mark.parametrize("error", [OSError("disk full"), KeyboardInterrupt()], ids=repr)
def test_a_failed_save_leaves_the_old_file_and_nothing_else(stored, path, monkeypatch, error):
    def fail(descriptor):
        raise error

    ep.save(path, stored["match"])
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        ep.save(path, stored["field"])
    with pytest.raises(TypeError, match="not ndarray"):
        ep.save(path, np.zeros(3))
    assert_same(ep.load(path), stored["match"])
    assert list(path.parent.iterdir()) == [path]


def test_bad_paths(stored, path):
    with pytest.raises(TypeError, match="first argument must be a path, not Field"):
        ep.save(stored["field"], path)
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        ep.save(path / "inside.npz", stored["field"])
    with pytest.raises(IsADirectoryError):
        ep.save(path.parent, stored["field"])
    with pytest.raises(FileNotFoundError):
        ep.load(path)


def test_foreign_files(stored, path):
    for write in (
        lambda file: None,
        lambda file: pickle.dump(stored["field"], file),
        lambda file: np.save(file, [1.0]),
        lambda file: np.savez(file, q=[1.0]),
        lambda file: np.savez(file, header="words"),
        lambda file: np.savez(file, header='{"format": "other"}'),
    ):
        with path.open("wb") as file:
            write(file)
        with pytest.raises(ValueError, match=r"not written by epdiff_lite\.save"):
            ep.load(path)


def rewrite(path, header=None, **changes):
    with np.load(path) as file:
        arrays = {**file, **changes}
    text = str(arrays["header"])
    assert header is None or header[0] in text
    arrays["header"] = text.replace(*header) if header else text
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"header": ('"version": 3', '"version": 4')}, "version 4.*upgrade"),
        ({"header": ('"version": 3', '"version": "x"')}, "damaged: its version"),
        ({"header": ('"a": 1.0', '"a": -1')}, "damaged: a must be positive"),
        ({"header": ('"length": 3', '"length": 1e15')}, "damaged: its arrays should"),
        ({"header": ("[33]", "[1e15]")}, "damaged: a grid of shape"),
        ({"header": ('"solution"', '"movie"')}, "damaged: unknown kind"),
        ({"jacobian": None}, "damaged: it lacks 'jacobian'"),
        ({"t": np.zeros(2)}, "damaged: it has 3 states"),
        ({"q": np.zeros((3, 5, 1))}, "damaged: q should have shape"),
        ({"p": np.full((3, 33, 1), np.nan)}, "damaged: p must be finite"),
        ({"p": np.array([print], dtype=object)}, "damaged or incomplete: p.npy"),
    ],
)
def test_an_unsound_file_is_refused_with_its_cause(stored, path, change, cause):
    ep.save(path, stored["run of particles in a stream"])
    rewrite(path, **change)
    with pytest.raises(ValueError, match=cause):
        ep.load(path)


def test_a_cut_or_a_flipped_bit_gives_an_error_or_changes_nothing(stored, path):
    ep.save(path, stored["run of particles in a stream"])
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(400):
        data, place = bytearray(whole), rng.integers(len(whole))
        data[place] ^= 1 << rng.integers(8)
        path.write_bytes(data if trial % 8 else whole[:place])
        try:
            loaded = ep.load(path)
        except ValueError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            assert_same(loaded, stored["run of particles in a stream"])
    assert refused > 300


@pytest.mark.parametrize(
    ("claimed", "cause"), [(None, "does not hold"), (8 * 10**13, "GB of memory")]
)
def test_an_absurd_size_is_refused_before_it_is_read(stored, path, claimed, cause):
    ep.save(path, stored["field"])
    stream = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
    np.lib.format.write_array_header_1_0(stream, description)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("huge.npy", stream.getvalue())
        if claimed:
            archive.getinfo("huge.npy").file_size = claimed
    with pytest.raises(ValueError, match=cause):
        ep.load(path)


def test_the_samples_of_format_2_still_load():
    things = pickle.loads((RELEASED / "format-2" / "things.pickle").read_bytes())
    assert len(things) == len(list(RELEASED.glob("format-2/*.npz"))) == 5
    for name, thing in things.items():
        assert_same(ep.load(RELEASED / "format-2" / f"{name}.npz"), thing)


def test_the_samples_of_format_3_still_load():
    things = pickle.loads((RELEASED / "format-3" / "things.pickle").read_bytes())
    assert len(things) == len(list(RELEASED.glob("format-3/*.npz"))) == 2
    for name, thing in things.items():
        assert_same(ep.load(RELEASED / "format-3" / f"{name}.npz"), thing)


@pytest.mark.parametrize("name", ["inserted", "remeshed"])
def test_a_renewed_run_comes_back_whole_and_has_no_array_that_could_mislead(name, path):
    old = pickle.loads((RELEASED / "a0175e5" / "things.pickle").read_bytes())["renewed"][name]
    options = {"spacing": 0.3, "remesh_every": 0.5 if name == "remeshed" else None}
    run = ep.solve(old[0], [0, 1, 2], method="rk4", dt=0.125, **options)
    for each in old, run:
        ep.save(path, each)
        assert_same(ep.load(path), each)
    with np.load(path) as file:
        assert "q" not in file and len(file["t"]) == 3
        stretches = [file[name] for name in file if name.endswith("/q")]
        np.testing.assert_array_equal(stretches[-1][-1], run[-1].q)
