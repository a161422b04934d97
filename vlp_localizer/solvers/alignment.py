"""The pose, once three LEDs' distances along their rays are known.

Kabsch's rigid fit of a triangle in the optical frame to one in the map. Three points lie in a plane, so it
needs no SVD: match the normals, then turn about them.
"""

from __future__ import annotations

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.formulas import Maths, Numbers, blend, cross, evaluate, inner


def align(positions: Array, points: Array, trilaterate: bool = False) -> tuple[Array, Array]:
    """positions in the map and optical-frame points, (M, 3, 3) with a corner a row -> map_from_optical.

    With `trilaterate`, the position is the one at the points' distances from the corners.
    """
    poses = evaluate(trilaterated if trilaterate else _fitted, positions, points)
    return poses[:, :3], poses[:, 3]


def trilaterated(maths: Maths, corners: Numbers, points: Numbers) -> Numbers:
    """The rotation's three rows, then the position.

    Differences of squared distances are linear in x and y. Then z follows, up to its sign.
    """
    own, seen = _plane(maths, corners), _plane(maths, points)
    axes, base, foot, height = own
    first, second, third = [inner(point, point) for point in points]
    x = (first - second + base * base) / (2 * base)
    y = (first - third + (foot - 2 * x) * foot) / (2 * height) + height / 2
    # Of the two roots, the one on the side from which the corners go round as the camera sees them.
    z = maths.copysign(maths.sqrt(first - x * x - y * y), -inner(points[0], seen[0][2]))
    position = [start + inner(along, (x, y, z)) for start, along in zip(corners[0], zip(*axes))]
    return (*_rotation(maths, own, seen), position)


def _fitted(maths: Maths, corners: Numbers, points: Numbers) -> Numbers:
    rows = _rotation(maths, _plane(maths, corners), _plane(maths, points))
    total = [a + b + c for a, b, c in zip(*points)]
    return (*rows, [(a + b + c - inner(row, total)) / 3 for a, b, c, row in zip(*corners, rows)])


def _plane(maths: Maths, corners: Numbers) -> Numbers:
    """A triangle's axes, and its base, foot and height: its corners are (0, 0), (base, 0), (foot, height)."""
    (x, y, z), (sx, sy, sz), (ox, oy, oz) = corners
    sx, sy, sz, ox, oy, oz = sx - x, sy - y, sz - z, ox - x, oy - y, oz - z
    base = maths.sqrt(sx * sx + sy * sy + sz * sz)
    along = sx, sy, sz = sx / base, sy / base, sz / base
    foot = ox * sx + oy * sy + oz * sz
    ox, oy, oz = ox - foot * sx, oy - foot * sy, oz - foot * sz
    height = maths.sqrt(ox * ox + oy * oy + oz * oz)
    across = ox / height, oy / height, oz / height
    return (along, across, cross(along, across)), base, foot, height


def _rotation(maths: Maths, own: Numbers, seen: Numbers) -> Numbers:
    """The rows of the rotation from one `_plane` to the other."""
    (axes, base, foot, height), ((x, y, z), seen_base, seen_foot, seen_height) = own, seen
    cosine = (2 * base - foot) * seen_base + (2 * foot - base) * seen_foot + 2 * height * seen_height
    sine = height * (2 * seen_foot - seen_base) - (2 * foot - base) * seen_height
    size = maths.sqrt(cosine * cosine + sine * sine)
    cosine, sine = cosine / size, sine / size
    (ux, uy, uz), (vx, vy, vz), (wx, wy, wz) = blend(cosine, x, -sine, y), blend(sine, x, cosine, y), z
    return [
        (a * ux + b * vx + c * wx, a * uy + b * vy + c * wy, a * uz + b * vz + c * wz)
        for a, b, c in zip(*axes)
    ]
