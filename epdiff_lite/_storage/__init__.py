"""`save` and `load`. The format is described in docs/file-format.md.

`contents` turns a thing into a header and arrays, and back. `archive` writes and reads the file.
"""

import os
from pathlib import Path

from .._field import Field
from .._matching import Match, Mean
from .._particles import Particles
from .._solution import Solution
from . import archive, contents

Thing = Particles | Field | Solution | Match | Mean


def save(path: str | os.PathLike[str], thing: Thing) -> None:
    """Write a state, a solution, a match or a mean to a file, with all that is needed to go on.

    The file is a NumPy archive with no pickles, so ``np.load(path)["q"]`` works too. A run whose
    particles were inserted or remeshed has no one ``"q"``, but ``"0/q"``, ``"1/q"`` and so on, for
    each stretch of like states. The file is written under exactly the name given, which by custom
    ends in ``.npz``. If saving fails, a file that was there before is left as it was.

    Examples
    --------
    >>> import tempfile
    >>> from epdiff_lite import Kernel, solve
    >>> run = solve(Particles([0, 0], [1, 2], Kernel(normalized=True)), [0, 3])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(f"{folder}/run.npz", run)
    ...     kept = load(f"{folder}/run.npz")
    >>> solve(kept[-1], [kept.t[-1], 5]).q[-1].round(9)
    array([[ 5., 10.]])
    """
    archive.write(_path(path), *contents.pack(thing))


def load(path: str | os.PathLike[str]) -> Thing:
    """Read what `save` wrote, in this release or an earlier one. No code in the file is ever run.

    Raises
    ------
    ValueError
        If the file is damaged, was not written by `save`, is from a newer release, or would not fit
        in memory.
    """
    file = _path(path)
    header, arrays = archive.read(file)
    try:
        return contents.unpack(header, arrays)
    except KeyError as error:
        raise ValueError(f"{file} is damaged: it lacks {error}") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{file} is damaged: {error}") from None


def _path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"the first argument must be a path, not {type(path).__name__}")
    return Path(path).expanduser()
