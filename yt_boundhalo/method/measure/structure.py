"""Estimators of a halo's inner structure: its shape and its NFW concentration."""

from typing import NamedTuple

import numpy as np

from ...kernels.jit import helper, index, kernel, single
from ...kernels.lanes import WIDTH, if_below, length2, load, splat, total
from ...kernels.table import MASS, X, Y, Z

# A shape is taken from at most this many particles, which give the axis ratios to 1%.
SHAPE_SAMPLE = 1 << 15
FEWEST = 10  # the fewest particles for which a shape or a concentration is given


class Shapes(NamedTuple):
    """An ellipsoid for each halo. Its values are NaN if it has too few particles, or is flat."""

    b_to_a: np.ndarray
    c_to_a: np.ndarray
    axes: np.ndarray  # (halos, 3, 3): unit vectors as rows, the longest axis first


@helper
def _diagonalise(matrix: np.ndarray, axes: np.ndarray) -> None:
    """Diagonalise a symmetric 3 x 3 `matrix` in place, by Jacobi rotations.

    The eigenvalues are left on its diagonal, and the eigenvectors as the rows of `axes`.
    """
    for i in range(3):
        for j in range(3):
            axes[i, j] = i == j
    for turn in range(15):
        p = turn % 3
        q = (turn + 1) % 3
        if abs(matrix[p, q]) > 1e-12 * (matrix[p, p] + matrix[q, q]):
            ratio = 0.5 * (matrix[q, q] - matrix[p, p]) / matrix[p, q]
            tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(ratio * ratio + 1))
            c = 1 / np.sqrt(tangent * tangent + 1)
            s = tangent * c
            for k in range(3):
                a = matrix[k, p]
                b = matrix[k, q]
                matrix[k, p] = c * a - s * b
                matrix[k, q] = s * a + c * b
            for k in range(3):
                a = matrix[p, k]
                b = matrix[q, k]
                matrix[p, k] = c * a - s * b
                matrix[q, k] = s * a + c * b
                a = axes[p, k]
                b = axes[q, k]
                axes[p, k] = c * a - s * b
                axes[q, k] = s * a + c * b


@helper
def _inertia(
    points: np.ndarray, count: int, scaled: np.ndarray, reach2: float, out: np.ndarray
) -> float:
    """Fill `out` with the second moments of the points in an ellipsoid, and return their number.

    `points` run outwards. The rows of `scaled` are the ellipsoid's unit axes, each divided by its
    length, and `reach2` is the square of the longest axis.
    """
    xx, yy, zz = splat(0.0), splat(0.0), splat(0.0)
    xy, xz, yz = splat(0.0), splat(0.0), splat(0.0)
    inside = splat(0.0)
    for k in range(0, count, WIDTH):
        if points[X, k] ** 2 + points[Y, k] ** 2 + points[Z, k] ** 2 > reach2:
            break
        x, y, z = load(points, (X, k)), load(points, (Y, k)), load(points, (Z, k))
        extent2 = length2(
            scaled[0, 0] * x + scaled[0, 1] * y + scaled[0, 2] * z,
            scaled[1, 0] * x + scaled[1, 1] * y + scaled[1, 2] * z,
            scaled[2, 0] * x + scaled[2, 1] * y + scaled[2, 2] * z,
        )
        mass = if_below(extent2, 1.00001, load(points, (MASS, k)))  # the half-mass particle counts
        inside += if_below(0.0, mass, 1.0)
        xx = xx + mass * x * x
        yy = yy + mass * y * y
        zz = zz + mass * z * z
        xy = xy + mass * x * y
        xz = xz + mass * x * z
        yz = yz + mass * y * z
    out[0, 0] = total(xx)
    out[1, 1] = total(yy)
    out[2, 2] = total(zz)
    out[0, 1] = out[1, 0] = total(xy)
    out[0, 2] = out[2, 0] = total(xz)
    out[1, 2] = out[2, 1] = total(yz)
    return total(inside)


@kernel
def shape(
    bodies: np.ndarray, rows: np.ndarray, middle: int, radius: float, out: Shapes, halo: int
) -> None:
    """Fit an ellipsoid to a halo, and fill in row `halo` of `out`.

    The shape is that of the mass inside an ellipsoid of the same shape, found by iteration. The row
    is left alone if the ellipsoid holds under `FEWEST` particles, or is flat.

    - `bodies` (columns, particles) float32: the table of bodies, in a batch's units.
    - `rows` (n,) int32: the halo's particles, from its centre outwards.
    - `middle`: the row of the body at its centre.
    - `radius`: of a sphere with the ellipsoid's volume.
    """
    stride = len(rows) // SHAPE_SAMPLE + 1
    count = (len(rows) - 1) // stride + 1
    points = np.zeros((MASS + 1, count + WIDTH), np.float32)
    scale = single(1 / radius)
    for k in range(count):
        row = index(rows[k * stride])
        points[MASS, k] = bodies[MASS, row]
        for axis in range(3):
            points[X + axis, k] = (bodies[X + axis, row] - bodies[X + axis, middle]) * scale
    matrix = np.empty((3, 3))
    axes = np.empty((3, 3))
    scaled = np.zeros((3, 3), np.float32)
    scaled[0, 0] = scaled[1, 1] = scaled[2, 2] = middle_ratio = minor_ratio = 1.0
    major = minor = 0
    for _ in range(30):
        inside = _inertia(
            points, count, scaled, 1.0001 * (middle_ratio * minor_ratio) ** (-2 / 3), matrix
        )
        _diagonalise(matrix, axes)
        major = 0
        minor = 2
        for i in range(3):
            major = i if matrix[i, i] > matrix[major, major] else major
            minor = i if matrix[i, i] < matrix[minor, minor] else minor
        if inside < FEWEST or not matrix[minor, minor] > 1e-6 * matrix[major, major]:
            return
        between = 3 - major - minor
        b = np.sqrt(matrix[between, between] / matrix[major, major])
        c = np.sqrt(matrix[minor, minor] / matrix[major, major])
        change = max(abs(b - middle_ratio), abs(c - minor_ratio))
        middle_ratio = b
        minor_ratio = c
        volume = (matrix[0, 0] * matrix[1, 1] * matrix[2, 2]) ** (1 / 3)
        for i in range(3):
            for j in range(3):
                scaled[i, j] = axes[i, j] * np.sqrt(volume / matrix[i, i])
        if change < 0.002:
            break
    out.b_to_a[halo] = middle_ratio
    out.c_to_a[halo] = minor_ratio
    for place, i in enumerate((major, 3 - major - minor, minor)):
        for j in range(3):
            out.axes[halo, place, j] = axes[i, j] * np.copysign(1.0, axes[i, 2])


@kernel
def concentration(r2: np.ndarray, enclosed: np.ndarray, radius: float) -> float:
    """The likeliest NFW concentration of the mass within `radius`.

    It is NaN outside 1 to 1000, and if the radius holds under `FEWEST` particles.

    - `r2` (n,) float64: the particles' rising squared radii, in the unit of `radius`.
    - `enclosed` (n,) float64: the mass out to each particle, in any unit.
    """
    n = len(r2)
    while n > 0 and r2[n - 1] > radius * radius:
        n -= 1
    if n < FEWEST:
        return np.nan
    x = np.empty(min(n, 256))
    k = 0
    for q in range(len(x)):  # radii of equal weight
        while enclosed[k] < (q + 0.5) / len(x) * enclosed[n - 1]:
            k += 1
        x[q] = np.sqrt(r2[k]) / radius
    low = 1.0
    high = 1000.0
    for _ in range(16):
        c = np.sqrt(low * high)
        mean = 0.0
        for q in range(len(x)):
            mean += 1 / (1 + c * x[q])
        share = c / (1 + c)
        if 2 * mean / len(x) > share * share / (np.log1p(c) - share):
            low = c
        else:
            high = c
    return np.sqrt(low * high) if low > 1 and high < 1000 else np.nan
