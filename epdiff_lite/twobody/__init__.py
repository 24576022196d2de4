"""Two particles, solved by quadrature, for any bounded kernel.

The relative position and its conjugate momentum are q = q₂ − q₁ and p = (p₂ − p₁)/2. The total
momentum is P = p₁ + p₂, the gap is r = ‖q‖, and z = 1/(2p) on a line. The deficit is
D(r) = 1 − G(r)/G(0), and x = r/a.

Near ν = 1 much of the motion happens at gaps that float64 cannot hold, so every integral is taken
over s = ln(r/a).
"""

from ._head_on import collision_time, head_on
from ._line import QZSystem, line_rates
from ._orbit import Orbit

__all__ = ["Orbit", "QZSystem", "collision_time", "head_on", "line_rates"]
