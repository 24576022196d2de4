"""The package as its users install it. These tests download from the package index."""

import subprocess
import sys
import tomllib
import zipfile

import pytest

from tools import ROOT

pytestmark = pytest.mark.book

USE = """
import importlib.util, sys
import numpy as np
import epdiff_lite as ep

assert ep.__file__.startswith(sys.prefix)
assert not any(map(importlib.util.find_spec, ["matplotlib", "ipywidgets", "IPython", "sphinx"]))

conon = ep.Particles([[0, 0]], [[2, 0]], ep.Kernel(normalized=True))
assert np.allclose(ep.solve(conon, [0, 3]).q[-1], [[6, 0]])

box = ep.Grid([(-8, 8), (-8, 8)], 32, periodic=True)
hump = np.exp(-np.sum(box.points**2, axis=-1, keepdims=True) / 4) * [0.1, 0]
field = ep.Field.from_velocity(hump, box, ep.Kernel())
assert np.isclose(ep.solve(field, [0, 1])[-1].energy(), field.energy())

assert np.allclose(ep.peakons.spectrum([0], [2]), 2)
"""


def install_and_use(python, requirement, elsewhere):
    pins = ["--constraint", ROOT / "requirements" / "pins.txt"]
    subprocess.run(
        [python, "-m", "pip", "install", "-q", "--no-compile", *pins, requirement], check=True
    )
    subprocess.run([python, "-I", "-c", USE], cwd=elsewhere, check=True)


def test_a_wheel_holds_the_whole_package_and_solves(checkout, fresh_python, tmp_path):
    files = [path for path in (checkout / "epdiff_lite").rglob("*") if path.is_file()]
    package = {path.relative_to(checkout).as_posix() for path in files}
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", checkout], check=True)
    (wheel,) = (checkout / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == package
    install_and_use(fresh_python, wheel, tmp_path)


def test_a_git_url_installs_and_solves(repository, fresh_python, tmp_path):
    install_and_use(fresh_python, f"git+{repository.as_uri()}", tmp_path)


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest NumPy has no wheel for it")
def test_the_lower_bounds_are_true(checkout, fresh_python):
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    bounds = [*project["dependencies"], *project["optional-dependencies"]["plot"]]
    oldest = [bound.replace(">=", "==") for bound in bounds]
    install = [fresh_python, "-m", "pip", "install", "-q", "--no-compile", *oldest, "pytest"]
    subprocess.run(install, check=True)
    tests = [f"tests/test_{name}.py" for name in ("machine", "promises", "plotting", "widgets")]
    command = [fresh_python, "-m", "pytest", "-q", "-m", "not slow", "epdiff_lite", *tests]
    subprocess.run(command, cwd=checkout, check=True)
