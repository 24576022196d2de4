"""Particle and pseudospectral solvers for the EPDiff equation.

The mathematics follows R. Camassa, D. Kuang and L. Lee, "Solitary waves and N-particle algorithms
for a class of Euler-Poincaré equations".
"""

from . import dispersion, peakons, plain, twobody
from ._errors import CollisionError, SolverError
from ._field import Field
from ._grid import Grid
from ._kernel import Kernel
from ._matching import Match, Mean
from ._matching.curves import match_curves
from ._matching.images import match_images
from ._matching.landmarks import match
from ._matching.mean import mean_shape
from ._particles import Particles
from ._remesh import remesh
from ._solution import Solution
from ._stepping.solve import solve
from ._storage import load, save

__version__ = "0.1.0"
__all__ = [
    "CollisionError",
    "Field",
    "Grid",
    "Kernel",
    "Match",
    "Mean",
    "Particles",
    "Solution",
    "SolverError",
    "dispersion",
    "load",
    "match",
    "match_curves",
    "match_images",
    "mean_shape",
    "peakons",
    "plain",
    "remesh",
    "save",
    "solve",
    "twobody",
]
