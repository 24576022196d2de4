"""Move the particles' momentum back on to a regular lattice."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import BSpline

from ._data.doubts import MISS, SAMPLE
from ._particles import Particles, from_lattice, lattice_of
from ._solution import past_of, with_past
from ._support import checks as check
from ._support.arrays import Array, longest
from ._support.warning import warn

CUTOFF = 1e-4
DEGREE = 3  # of the spline; odd, so that its knots are the nodes
MARGIN = 30  # nodes round the cloud: the cardinal spline falls by 0.27 a node, to rounding error
HALFWAY = np.array([3, -25, 150, 150, -25, 3]) / 256  # the middle of the quintic through six nodes


def remesh(particles: Particles, spacing: float, *, cutoff: float = CUTOFF) -> Particles:
    r"""New particles, on a lattice, that make nearly the same velocity as the old.

    The node :math:`x_l` receives the momentum

    .. math::
        \sum_j p_j \prod_\alpha S\big((q_{j\alpha} - x_{l\alpha})/h\big),

    where S is the cubic spline that is 1 at zero and 0 at every other integer. This keeps the
    moments of the momentum up to degree 3. It fills the gaps that stretching opens, and cancels
    opposite momenta that are much closer than h, with the loss of their energy. Done at short
    intervals, as by `solve` with `remesh_every`, it carries a smooth solution past the time at
    which plain particles collide. It is not meant for a few isolated particles, whose peaks it
    would blunt.

    Parameters
    ----------
    particles : Particles
        Without a stream.
    spacing : float
        The spacing h of the lattice, which has a node at the origin and covers the cloud.
    cutoff : float
        The lightest nodes get no particle. Each has less than this fraction of the largest
        momentum, and together they have at most this fraction of Σ‖p‖. The moments are kept
        exactly only if it is zero.

    Returns
    -------
    Particles
        They have no `grid`, since they fill only part of the lattice.

    Warns
    -----
    RuntimeWarning
        If the velocity changes by 5% of its peak.

    Examples
    --------
    >>> from epdiff_lite import Kernel
    >>> pair = Particles([0.999999, 1.000001], [3, -1], Kernel(b=1, dim=1))
    >>> merged = remesh(pair, 0.5)
    >>> merged.q, merged.p.round(6)
    (array([[1.]]), array([[2.]]))
    """
    remeshed, doubt = on_a_lattice(particles, spacing, cutoff)
    warn(doubt)
    return remeshed


def on_a_lattice(
    particles: Particles, spacing: float, cutoff: float = CUTOFF
) -> tuple[Particles, str | None]:
    """What `remesh` returns, and any doubt about it."""
    if check.instance("particles", particles, Particles).kappa is not None:
        raise ValueError("remesh cannot move particles in a stream: use a Field for a long run")
    widths = np.unique(check.real("spacing", spacing))  # a grid's spacing will do, if it is even
    h = check.positive("spacing", widths[0] if len(widths) == 1 else widths)
    cutoff = check.number("cutoff", cutoff)
    if not 0 <= cutoff < 1:
        raise ValueError(f"cutoff must be at least 0 and below 1, not {cutoff:g}")
    if np.abs(particles.q).max() > 1e12 * h:
        raise ValueError(f"spacing = {h:g} is too small for float64 so far from the origin")

    cells, fractions = np.divmod(particles.q / h, 1)
    corner = cells.min(axis=0) - MARGIN
    shape, dim = cells.max(axis=0) + MARGIN + 1 - corner, len(corner)
    remedy = "use a larger spacing, or leave out distant particles"
    check.fits_in_memory("a lattice that covers the particles", 4 * dim * shape.prod(), remedy)

    # Spread with the B-spline, which is short; the filter turns it into the cardinal spline.
    bump = BSpline.basis_element(np.arange(DEGREE + 2) - (DEGREE + 1) / 2)
    offsets = np.arange(DEGREE + 1) - DEGREE // 2
    weights = bump(fractions.T - offsets[:, None, None])  # (offset, axis, particle)
    p, home = np.zeros((*shape.astype(int), dim)), (cells - corner).astype(int)
    for choice in map(list, np.ndindex(*dim * [DEGREE + 1])):
        share = weights[choice, range(dim)].prod(axis=0)
        np.add.at(p, tuple((home + offsets[choice]).T), share[:, None] * particles.p)
    for axis in range(dim):
        p = ndimage.spline_filter1d(p, DEGREE, axis)

    kept = _worth_keeping(np.hypot.reduce(np.abs(p), axis=-1), cutoff)
    nodes = np.argwhere(kept) + corner.astype(np.intp)
    remeshed = from_lattice(Particles(nodes * h, p[kept], particles.kernel), h, nodes)
    return with_past(remeshed, *past_of(particles)), _doubt_of_a_change(particles, remeshed)


def between_the_nodes(cloud: Particles) -> tuple[Array, Array]:
    """The positions and momenta that particles remeshed on to the centres of the cells would have.

    Both are interpolated, as functions of the node at which a particle began.
    """
    lattice = lattice_of(cloud)
    assert lattice is not None
    h, nodes = lattice
    corner = nodes.min(axis=0) - len(HALFWAY) // 2
    shape, places = nodes.max(axis=0) + len(HALFWAY) - corner, tuple((nodes - corner).T)
    is_empty, (moved, p) = np.ones(shape, bool), np.zeros((2, *shape, len(shape)))
    is_empty[places], moved[places], p[places] = False, cloud.q - nodes * h, cloud.p
    nearest = ndimage.distance_transform_edt(is_empty, return_distances=False, return_indices=True)
    both = np.stack([moved[tuple(nearest)], p])  # an empty node moves with its nearest particle
    for axis in range(len(shape)):
        both = ndimage.correlate1d(both, HALFWAY, 1 + axis, mode="nearest")
    kept = both[1].any(axis=-1)
    return (np.argwhere(kept) + corner - 0.5) * h + both[0][kept], both[1][kept]


def _worth_keeping(size: Array, cutoff: float) -> np.ndarray:
    """A mask of the nodes. Those of equal size share their fate, which keeps any symmetry."""
    light = np.sort(size[size < cutoff * size.max()])
    affordable = np.searchsorted(np.cumsum(light), cutoff * size.sum(), side="right")
    return size >= (light[affordable] if affordable < len(light) else cutoff * size.max())


def _doubt_of_a_change(old: Particles, new: Particles) -> str | None:
    points = np.concatenate([cloud.q[longest(cloud.p, SAMPLE)] for cloud in (old, new)])
    before, after = (cloud.velocity(points, summation="direct") for cloud in (old, new))
    change, peak = np.abs(after - before).max(), np.abs(before).max()
    if change > MISS * peak > 0:
        return (
            f"remeshing changed the velocity by {change / peak:.0%} of its peak: use a smaller "
            "spacing, well below both a and the width of the wave"
        )
    return None
