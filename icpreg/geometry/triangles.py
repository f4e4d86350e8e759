"""The closest point of a triangle, for compiled code. It has no branches, so it works on lanes."""

from icpreg.geometry.algebra import Vector, add, cross, dot, scaled, subtract
from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, like, maximum, minimum, select


@inline
def closest_on_triangle(offset: Vector, ab: Vector, ac: Vector) -> tuple[Lanes, Lanes, Lanes]:
    """The squared distance from a + offset to its closest point a + v·ab + w·ac, then v and w.

    Every candidate is a point of the triangle, so a sliver's rounding cannot come out too near.
    """
    zero = like(offset[0], 0.0)
    squared, v = _on_edge(offset, ab)
    w = zero
    other, along = _on_edge(offset, ac)
    v, w = select(other < squared, zero, v), select(other < squared, along, w)
    squared = minimum(other, squared)
    other, along = _on_edge(subtract(offset, ab), subtract(ac, ab))
    v, w = select(other < squared, 1.0 - along, v), select(other < squared, along, w)
    squared = minimum(other, squared)
    normal = cross(ab, ac)
    lever = scaled(cross(normal, offset), 1.0 / dot(normal, normal))
    face_v, face_w = dot(lever, ac), -dot(lever, ab)
    gap = subtract(offset, add(scaled(ab, face_v), scaled(ac, face_w)))
    other = dot(gap, gap)
    inside = (face_v > 0.0) & (face_w > 0.0) & (face_v + face_w < 1.0) & (other <= squared)
    return select(inside, other, squared), select(inside, face_v, v), select(inside, face_w, w)


@inline
def _on_edge(offset: Vector, edge: Vector) -> tuple[Lanes, Lanes]:
    """The squared distance, and the share of the way along. An edge of no length gives 0."""
    along = minimum(maximum(dot(offset, edge) / dot(edge, edge), 0.0), 1.0)
    gap = subtract(offset, scaled(edge, along))
    return dot(gap, gap), along
