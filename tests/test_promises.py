"""Programs written for a release keep working, and what they pickled loads and runs on."""

import io
import json
import pickle
from pathlib import Path

import helpers
import numpy as np
import pytest
from released import record

import epdiff_lite as ep

RELEASES = sorted(path.parent for path in Path(record.__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def breaks(old, new):
    """Whether some call that fits the old parameters fails, or means something else, with the new.

    Parameters may be added after the old positional ones, if they have defaults.
    """
    if old is None or new is None:
        return old != new
    positional = [each for each in old if each[1].startswith("POSITIONAL")]
    added = [each for each in new if each not in old]
    return (
        new[: len(positional)] != positional
        or any(each not in new for each in old)
        or any(default is None and not kind.startswith("VAR") for _, kind, default in added)
    )


@pytest.mark.parametrize(
    ("function", "is_broken"),
    [
        (lambda x, y=1, *, z=2: 0, False),
        (lambda x, y=1, w=0, *, v=0, z=2: 0, False),
        (lambda x, y=1: 0, True),
        (lambda x, w=0, y=1, *, z=2: 0, True),
        (lambda x, *, y=1, z=2: 0, True),
        (lambda x, y=1, *, z=3: 0, True),
        (lambda x, y=1, *, z=2, w: 0, True),
    ],
)
def test_a_break_is_recognised(function, is_broken):
    old = record.parameters(lambda x, y=1, *, z=2: 0)
    assert breaks(old, record.parameters(function)) == is_broken


@each_release
def test_every_released_name_and_argument_remains(release):
    old, new = json.loads((release / "interface.json").read_text()), record.interface()
    assert "epdiff_lite.Particles.from_velocity" in old
    assert [name for name in old if name not in new or breaks(old[name], new[name])] == []


@each_release
@helpers.crude
@pytest.mark.filterwarnings("ignore:.*edge of the box:RuntimeWarning")
def test_released_pickles_load_and_give_the_results_that_they_gave(release):
    stored = pickle.loads((release / "things.pickle").read_bytes())
    for things in stored, pickle.loads(pickle.dumps(stored)):
        seen = record.observations(things)
        with np.load(release / "observations.npz") as expected:
            for name, values in expected.items():
                np.testing.assert_allclose(seen[name], values, rtol=1e-9, atol=1e-12, err_msg=name)
    assert isinstance(stored["collision"], ep.CollisionError)
    with pytest.raises(ValueError, match="read-only"):
        stored["match"].particles.p[0] = 0


@helpers.crude
@pytest.mark.filterwarnings("ignore:.*edge of the box:RuntimeWarning")
def test_new_pickles_name_only_the_modules_that_are_promised_to_stay():
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(record.things()))).load()
    promised = ["_kernel", "_grid", "_particles", "_field", "_solution", "_errors", "_matching"]
    assert {name for name in named if name.startswith("epdiff_lite")} == {
        f"epdiff_lite.{name}" for name in [*promised, "twobody._orbit", "twobody._line"]
    }
