"""A Delaunay triangulation to which points can be added. SciPy's takes ten times as long.

Triangle t has the half-edges 3t to 3t + 2, counter-clockwise. Half-edge e starts at the point
``starts[e]``, and ``twins[e]`` runs the other way in the next triangle. With n points, of which the
first three enclose all others, there are 2n - 5 triangles.
"""

import numpy as np

from mmc._runtime.jit import jit


@jit
def next_edge(edge: int) -> int:
    return edge - 2 if edge % 3 == 2 else edge + 1


@jit
def insert(
    points: np.ndarray,
    starts: np.ndarray,
    twins: np.ndarray,
    stack: np.ndarray,
    new: int,
    near: int,
) -> int:
    """Add point number `new`, searching from the triangle `near`. Return a triangle that has it."""
    old = 3 * _locate(points, starts, twins, new, near)
    first = 3 * (2 * new - 5)
    second = first + 3
    a, b, c = starts[old], starts[old + 1], starts[old + 2]
    starts[old + 2] = new
    starts[first], starts[first + 1], starts[first + 2] = b, c, new
    starts[second], starts[second + 1], starts[second + 2] = c, a, new
    _link(twins, first, twins[old + 1])
    _link(twins, second, twins[old + 2])
    _link(twins, old + 1, first + 2)
    _link(twins, first + 1, second + 2)
    _link(twins, second + 1, old + 2)

    # Lawson's flips. Each edge on the stack lies opposite the new point.
    stack[0], stack[1], stack[2], size = old, first, second, 3
    while size:
        size -= 1
        edge = stack[size]
        twin = twins[edge]
        if twin < 0:
            continue
        before, beyond = next_edge(next_edge(edge)), next_edge(next_edge(twin))
        if _in_circle(points, starts[edge], starts[twin], new, starts[beyond]):
            starts[edge], starts[twin] = starts[beyond], new
            outer, inner = twins[beyond], twins[before]
            _link(twins, edge, outer)
            _link(twins, twin, inner)
            _link(twins, before, beyond)
            stack[size], stack[size + 1] = edge, next_edge(twin)
            size += 2
    return old // 3


@jit
def circumcentre(points: np.ndarray, a: int, b: int, c: int) -> tuple[float, float]:
    """Return the centre of the circle through three points, as an offset from `a`."""
    bx, by = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
    cx, cy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
    b2, c2, twice = bx * bx + by * by, cx * cx + cy * cy, 2 * (bx * cy - by * cx)
    return (cy * b2 - by * c2) / twice, (bx * c2 - cx * b2) / twice


@jit
def _locate(points: np.ndarray, starts: np.ndarray, twins: np.ndarray, new: int, near: int) -> int:
    """Walk across any edge that has the point on its far side, and never straight back."""
    edge, n_passed, x, y = 3 * near, 0, points[new, 0], points[new, 1]
    while n_passed < 3:
        a, b = starts[edge], starts[next_edge(edge)]
        if (points[a, 0] - x) * (points[b, 1] - y) < (points[a, 1] - y) * (points[b, 0] - x):
            edge, n_passed = twins[edge], 0
        edge, n_passed = next_edge(edge), n_passed + 1
    return edge // 3


@jit
def _in_circle(points: np.ndarray, a: int, b: int, c: int, d: int) -> bool:
    """Tell whether `d` lies in the triangle's circle. `c`, never a far corner, is the origin."""
    x, y = points[c, 0], points[c, 1]
    ax, ay, bx, by = points[a, 0] - x, points[a, 1] - y, points[b, 0] - x, points[b, 1] - y
    dx, dy = points[d, 0] - x, points[d, 1] - y
    inside = (ax * ax + ay * ay) * (bx * dy - by * dx) - (bx * bx + by * by) * (ax * dy - ay * dx)
    return inside + (dx * dx + dy * dy) * (ax * by - ay * bx) < 0


@jit
def _link(twins: np.ndarray, edge: int, twin: int) -> None:
    twins[edge] = twin
    if twin >= 0:
        twins[twin] = edge
