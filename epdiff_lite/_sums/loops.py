"""The compiled loops over pairs of particles. `direct` says what they sum.

Read their plain twins first: `particle_rates` and `particle_velocity` in epdiff_lite/plain.py.

The kernel's shape φ(x) enters through two smooth functions of s = x²: the *exponent* log₂ φ and the
*reach* −xφ/φ′. For φ = exp(−x) they are −x/ln 2 and x. For any other shape they come from a table
of polynomials, which is data, so a new kernel compiles nothing.

Each inner loop is short, free of calls and branches, and works on scratch arrays on the stack, so
that the compiler can vectorise it. `axes` is tuple(range(dim)): its length is part of its type,
which makes the dimension a constant and unrolls the loops over it.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from .._support.arrays import Array, Indices
from .._support.compiling import compiled

Axes = tuple[int, ...]

MOST_AXES = 3  # scratch arrays have fixed sizes and no bounds checks: `Kernel` allows no more
MOST_SUMS = (1 + MOST_AXES) * MOST_AXES  # a velocity and its gradient
BLOCK = 200  # sources handled together, so that their scratch arrays stay in the fastest cache

# A table cuts each octave of s into 2^BITS rows. Each row holds two polynomials of degree DEGREE.
# Row k covers the s whose leading bits (the float's exponent and BITS more) read FIRST_ROW + k.
# One last row, of zeros, is for coincident points.
BITS = 4
DEGREE = 6
LOWEST_OCTAVE = -256
BIAS = 1023  # which float64 adds to its exponent
SHIFT = 52 - BITS  # the bits that are left give the place within the row
FIRST_ROW = (BIAS + LOWEST_OCTAVE) << BITS
COINCIDENT = 2.0**LOWEST_OCTAVE  # a smaller s, that is x < 3e-39, counts as zero

# 2^f = 1 + f (C[0] + C[1] f + ... + C[9] f⁹) to rounding error, for |f| ≤ ½.
_fit = Chebyshev.interpolate(lambda f: np.expm1(f * math.log(2)) / f, 9, (-0.5, 0.5))
C = tuple(_fit.convert(kind=Polynomial).coef)
ROUNDER = 2.0**52 + BIAS  # adding it rounds to a whole k, and leaves k + BIAS in the lowest bits

# "contract" allows fused multiply-adds and "reassoc" vectorised sums. NaN still propagates.
inlined = compiled(fastmath={"contract"}, forceinline=True)
summing = compiled(fastmath={"contract", "reassoc", "nsz"})


def _stack_of(_typing_context: Any, rows: Any) -> Any:
    """A pointer to rows × BLOCK numbers on the stack, where nothing else can overlap them."""

    def allocate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        number = context.get_value_type(types.float64)
        pointer = cgutils.alloca_once(builder, number, size=rows.literal_value * BLOCK)
        pointer.align = 64
        return pointer

    return types.CPointer(types.float64)(rows), allocate


def _polynomials_of(_typing_context: Any, table: Any, row: Any, t: Any) -> Any:
    """Both polynomials of a table's row at t, by Horner's rule on a vector of two numbers.

    Written plainly, this would be vectorised across particles, each of which reads another row.
    The compiler does that with gather instructions if the processor has AVX-512, and they are far
    slower than ordinary loads. It leaves alone a loop that holds vectors already.
    """

    def evaluate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index, place = arguments
        pair = ir.VectorType(ir.DoubleType(), 2)
        data = context.make_array(table)(context, builder, array).data
        coefficients = builder.bitcast(data, pair.as_pointer())
        first = builder.mul(index, index.type(DEGREE + 1))
        lanes = [ir.IntType(32)(0), ir.IntType(32)(1)]
        places = ir.Constant(pair, None)
        for lane in lanes:
            places = builder.insert_element(places, place, lane)

        def coefficient(k: int) -> Any:
            address = builder.gep(coefficients, [builder.add(first, index.type(k))])
            return builder.load(address, align=8)

        total = coefficient(0)
        for k in range(1, DEGREE + 1):
            product = builder.fmul(total, places, flags=["contract"])
            total = builder.fadd(product, coefficient(k), flags=["contract"])
        results = [builder.extract_element(total, lane) for lane in lanes]
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(types.float64, 2)(table, row, t), evaluate


_stack: Any = intrinsic(prefer_literal=True)(_stack_of)
_polynomials: Any = intrinsic(_polynomials_of)


@inlined
def _split(exponent: float) -> tuple[float, float]:
    """2^k and f, where k + f is the exponent and |f| ≤ ½. A call to exp would not vectorise."""
    exponent = max(exponent, -float(BIAS))  # for which the bits below spell zero
    rounded = np.float64(exponent + ROUNDER)
    return np.int64(rounded.view(np.int64) << 52).view(np.float64), exponent - (rounded - ROUNDER)


@inlined
def _locate(table: Array, s: float) -> tuple[np.uint64, float]:
    """The table's row for s, and the place from 0 to 1 within it. The bits of s give both."""
    bits = np.float64(s).view(np.uint64)
    furthest, coincident = np.uint64(len(table) - 2), np.uint64(len(table) - 1)
    row = min((bits >> np.uint64(SHIFT)) - np.uint64(FIRST_ROW), furthest)
    # The bits that are left, put behind those of 1.0, spell 1 + place.
    behind_one = np.uint64((bits << np.uint64(64 - SHIFT)) >> np.uint64(12) | np.uint64(BIAS << 52))
    return (coincident if s < COINCIDENT else row), behind_one.view(np.float64) - 1


@inlined
def _square(axes: Axes, point: Array, x: Array, j: int) -> float:
    total = (point[0] - x[0, j]) ** 2
    for alpha in range(1, len(axes)):
        total += (point[alpha] - x[alpha, j]) ** 2
    return total


@inlined
def _kernel_row(
    axes: Axes, table: Array, a: float, point: Array, x: Array, span: range, phi: Array, pull: Array
) -> None:
    """Between a point and each x[:, j] in the span, phi[j] = φ and pull[j] = −(dφ/dr)/r.

    The arrays serve as scratch on the way. With a table, `fraction` first holds the place in a row,
    and `phi` the exponent. Either way φ is then phi · 2^fraction, with the reach in `pull`, and the
    last loop finishes both.
    """
    fraction, scale = numba.carray(_stack(1), BLOCK), 1 / (a * a)
    table_rows = numba.carray(_stack(1), BLOCK).view(np.uint64)
    if len(table) == 0:  # the exponential
        for j in span:
            pull[j] = math.sqrt(_square(axes, point, x, j) * scale)
            phi[j], fraction[j] = _split(pull[j] * (-1 / math.log(2)))
    else:
        for j in span:
            table_rows[j], fraction[j] = _locate(table, _square(axes, point, x, j) * scale)
        for j in span:  # the one loop that takes a pair at a time, so it does nothing else
            phi[j], pull[j] = _polynomials(table, table_rows[j], fraction[j])
        for j in span:
            phi[j], fraction[j] = _split(phi[j])
    for j in span:  # Estrin's scheme: its products do not wait for each other, as Horner's do
        f, reach = fraction[j], pull[j]
        f2 = f * f
        high = (C[9] * f2 + (C[8] * f + C[7])) * (f2 * f2) + (C[6] * f + C[5]) * f2
        phi[j] *= (high + (C[4] * f + C[3])) * (f2 * f2) + ((C[2] * f + C[1]) * f2 + (C[0] * f + 1))
        pull[j] = phi[j] * (scale / reach if reach > COINCIDENT else 0.0)  # 0 if they coincide


@summing
def add_pairs(
    axes: Axes,
    table: Array,
    a: float,
    q: Array,
    w: Array,
    members: Indices,
    rows: int,
    skip: int,
    sums: Array,
) -> None:
    """Add to `sums` each pair (members[i], members[j]) with i ≤ j, i < rows and j ≥ skip.

    So the first `rows` members meet everyone, unless skip = rows, when they meet all the others.
    The j come in blocks, with positions x and weights v. Each particle i, at `point`, meets a whole
    block at once. What it feels gathers in `mine`, and what the block feels in `theirs`.
    """
    dim = len(axes)
    x, v = (
        numba.carray(_stack(MOST_AXES), (dim, BLOCK)),
        numba.carray(_stack(MOST_AXES), (dim, BLOCK)),
    )
    phi, pull = numba.carray(_stack(1), BLOCK), numba.carray(_stack(1), BLOCK)
    theirs = numba.carray(_stack(MOST_SUMS), (1 + dim, dim, BLOCK))
    mine = numba.carray(_stack(1), (1 + dim, dim))
    point, weight = numba.carray(_stack(1), dim), numba.carray(_stack(1), dim)
    for start in range(skip, len(members), BLOCK):
        n = min(BLOCK, len(members) - start)
        for j in range(n):
            for beta in range(dim):
                x[beta, j], v[beta, j] = q[members[start + j], beta], w[members[start + j], beta]
                for c in range(1 + dim):
                    theirs[c, beta, j] = 0.0
            if start + j < rows:  # a particle moves itself
                for beta in range(dim):
                    theirs[0, beta, j] = v[beta, j]
        for row in range(min(rows, start + n - 1)):
            i = members[row]
            # Unsigned, so that numba adds no test for a negative index, which would not vectorise.
            span = range(np.uint64(max(0, row + 1 - start)), np.uint64(n))
            for beta in range(dim):
                point[beta], weight[beta] = q[i, beta], w[i, beta]
                for c in range(1 + dim):
                    mine[c, beta] = 0.0
            _kernel_row(axes, table, a, point, x, span, phi, pull)
            for j in span:
                for beta in range(dim):
                    mine[0, beta] += phi[j] * v[beta, j]
                    theirs[0, beta, j] += phi[j] * weight[beta]
                for alpha in range(dim):
                    slope = pull[j] * (x[alpha, j] - point[alpha])
                    for beta in range(dim):
                        mine[1 + alpha, beta] += slope * v[beta, j]
                        theirs[1 + alpha, beta, j] -= slope * weight[beta]
            for c in range(1 + dim):
                for beta in range(dim):
                    sums[i, c, beta] += mine[c, beta]
        for j in range(n):
            for c in range(1 + dim):
                for beta in range(dim):
                    sums[members[start + j], c, beta] += theirs[c, beta, j]


@compiled()
def add_ranges(table: Array, a: float, q: Array, w: Array, ranges: Indices, sums: Array) -> None:
    """Add the pairs between ranges of 2-D particles, given as rows (start, stop, start, stop).

    Successive rows that share their first range are done together, which keeps the loops long.
    """
    members, k = np.empty(len(q), np.intp), 0
    while k < len(ranges):
        start, stop = ranges[k, 0], ranges[k, 1]
        rows = skip = n = stop - start
        for j in range(rows):
            members[j] = start + j
        while k < len(ranges) and ranges[k, 0] == start and ranges[k, 1] == stop:
            if ranges[k, 2] == start:
                skip = 0
            else:
                for j in range(ranges[k, 2], ranges[k, 3]):
                    members[n], n = j, n + 1
            k += 1
        add_pairs((0, 1), table, a, q, w, members[:n], rows, skip, sums)


@summing
def at_points(axes: Axes, table: Array, a: float, q: Array, w: Array, points: Array) -> Array:
    """Σⱼ φ wⱼ at each of the points."""
    dim, u = len(axes), np.zeros(points.shape)
    x, v = (
        numba.carray(_stack(MOST_AXES), (dim, BLOCK)),
        numba.carray(_stack(MOST_AXES), (dim, BLOCK)),
    )
    phi, pull = numba.carray(_stack(1), BLOCK), numba.carray(_stack(1), BLOCK)
    for start in range(0, len(q), BLOCK):
        span = range(np.uint64(min(BLOCK, len(q) - start)))
        for j in span:
            for beta in range(dim):
                x[beta, j], v[beta, j] = q[start + np.intp(j), beta], w[start + np.intp(j), beta]
        for i in range(len(points)):
            _kernel_row(axes, table, a, points[i], x, span, phi, pull)
            for beta in range(dim):
                total = 0.0
                for j in span:
                    total += phi[j] * v[beta, j]
                u[i, beta] += total
    return u


@summing
def fill_matrices(
    axes: Axes, table: Array, a: float, q: Array, values: Array, slopes: Array
) -> None:
    """For the particles q, set values[i, j] = φ and slopes[i, j] = (dφ/dr)/r, or 0 where r = 0."""
    dim = len(axes)
    x = numba.carray(_stack(MOST_AXES), (dim, BLOCK))
    phi, pull = numba.carray(_stack(1), BLOCK), numba.carray(_stack(1), BLOCK)
    for start in range(0, len(q), BLOCK):
        n = min(BLOCK, len(q) - start)
        for j in range(n):
            for beta in range(dim):
                x[beta, j] = q[start + j, beta]
        for i in range(len(q)):
            _kernel_row(axes, table, a, q[i], x, range(np.uint64(n)), phi, pull)
            for j in range(n):
                values[i, start + j] = phi[j]
                slopes[i, start + j] = -pull[j]
