"""From the polygons and strips that files hold to triangles."""

import numpy as np

from icpreg.io.files import FormatError
from icpreg.io.limits import MAX_CONCAVE_CORNERS
from icpreg.io.text.ragged_rows import runs


def triangulate(
    points: np.ndarray, corners: np.ndarray, sizes: np.ndarray, first_vertex: int = 0
) -> np.ndarray | None:
    """(m, 3) triangles that cover the polygons, in their order; None if there are none.

    Args:
        corners: the vertices of all the polygons in a row, as the file numbers them.
        sizes: the number of corners of each polygon. Those with fewer than three are left out.
        first_vertex: the number that the file gives to its first vertex.
    """
    valid = (corners >= first_vertex) & (corners < len(points) + first_vertex)
    if corners.dtype.kind == "f":
        valid &= corners == np.floor(corners)
    if not valid.all():
        wrong = valid.argmin()
        face = np.searchsorted(sizes.cumsum(), wrong, "right") + 1
        raise FormatError(
            f"is cut off or damaged: face {face:,} refers to vertex {corners[wrong]:.15g}, "
            f"but the file has {len(points):,} vertices, numbered from {first_vertex}"
        )
    corners = corners.astype(np.int64) - first_vertex
    if len(sizes) and (sizes == 3).all():
        return corners.reshape(-1, 3)
    counts = np.maximum(sizes - 2, 0)
    starts, places = sizes.cumsum() - sizes, counts.cumsum() - counts
    triangles = np.empty((counts.sum(), 3), np.int64)
    for size in np.unique(sizes[sizes >= 3]):
        chosen = sizes == size
        polygons = corners[starts[chosen, None] + np.arange(size)]
        triangles[runs(places[chosen], counts[chosen])] = _split(points, polygons).reshape(-1, 3)
    return triangles if len(triangles) else None


def strip_triangles(strip: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """The triangles of a strip, which starts anew after each place where `breaks` holds."""
    places = np.arange(len(strip))
    along = places - np.maximum.accumulate(np.where(breaks, places, -1))  # 1 at a strip's start
    last = np.flatnonzero(along >= 3)
    swapped = along[last] % 2 == 0  # every other triangle is listed clockwise
    return strip[np.column_stack([last - 2 + swapped, last - 1 - swapped, last])]


def _split(points: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """(n, k) polygons as (n, k - 2, 3) triangles: a fan wherever that stays inside."""
    triangles = _fans(polygons)
    if polygons.shape[1] == 3:
        return triangles
    spokes = points[polygons] - points[polygons[:, :1]]
    areas = np.cross(spokes[:, 1:-1], spokes[:, 2:])
    normals = areas.sum(axis=1)
    shares = np.einsum("nki,ni->nk", areas, normals)
    folded = np.flatnonzero(shares.min(axis=1) < -1e-12 * shares.max(axis=1))
    if polygons.shape[1] == 4:  # the other diagonal lies inside
        triangles[folded] = _fans(np.roll(polygons[folded], 1, axis=1))
        return triangles
    for row in folded:
        axis = np.abs(normals[row]).argmax()
        x, y = spokes[row][:, [(axis + 1) % 3, (axis + 2) % 3]].T
        triangles[row] = polygons[row][_clip_ears(x + 1j * y * np.sign(normals[row, axis]))]
    return triangles


def _fans(polygons: np.ndarray) -> np.ndarray:
    hubs = np.broadcast_to(polygons[:, :1], polygons[:, 2:].shape)
    return np.stack([hubs, polygons[:, 1:-1], polygons[:, 2:]], axis=2)


def _clip_ears(outline: np.ndarray) -> np.ndarray:
    """Triangles inside an anticlockwise outline of complex numbers (Meisters 1975)."""
    if len(outline) > MAX_CONCAVE_CORNERS:
        raise FormatError(
            f"has a concave face of {len(outline):,} corners; the limit is "
            f"{MAX_CONCAVE_CORNERS:,}, so export the mesh as triangles"
        )
    ring, triangles = np.arange(len(outline)), []
    at = misses = 0
    # An outline that crosses itself runs out of ears, and the rest of it becomes a fan.
    while len(ring) > 3 and misses < len(ring):
        at %= len(ring)
        ear = ring[[at - 1, at, (at + 1) % len(ring)]]
        if _is_ear(outline[ear], outline[ring]):
            triangles.append(ear)
            ring, misses = np.delete(ring, at), 0
        else:
            misses += 1
        at += 1
    return np.array([*triangles, *_fans(ring[None])[0]])


def _is_ear(corners: np.ndarray, others: np.ndarray) -> bool:
    a, b, c = corners
    if ((b - a).conjugate() * (c - a)).imag < 0:
        return False
    # A corner may come twice, where a cut joins a hole to the outline.
    inside = (others != a) & (others != b) & (others != c)
    for start, end in ((a, b), (b, c), (c, a)):
        inside &= ((end - start).conjugate() * (others - start)).imag >= 0
    return not inside.any()
