"""How the faces of a mesh hang together: equal vertices, shared edges and connected pieces.

Edge `3 * face + k` runs from that face's corner k to its next corner.
"""

import numpy as np

from icpreg.jit.compile import compiled, inline

BORDER, CROWDED = -1, -2  # across an edge that has one face, and one that has more than two
_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio


def merged(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each distinct position, and for every row its place among those."""
    firsts = first_equals(points)
    is_first = firsts == np.arange(len(points))
    return np.flatnonzero(is_first), (is_first.cumsum() - 1)[firsts]


def first_equals(triples: np.ndarray) -> np.ndarray:
    """For each row of three numbers, the first row that equals it."""
    bits = np.ascontiguousarray(triples + 0.0, np.float64).view(np.uint64)  # -0.0 becomes 0.0
    table = np.full(1 << (2 * len(bits)).bit_length(), -1, np.int32)
    firsts = np.empty(len(bits), np.int64)
    _find_firsts(bits, table, firsts)
    return firsts


def edges_across(faces: np.ndarray, used: np.ndarray, vertices: int) -> np.ndarray:
    """(m, 3): for each edge of a used face, the same edge in its neighbour, BORDER or CROWDED."""
    across = np.full(faces.size, BORDER, np.int32)
    heads, marks = np.full((2, vertices), -1, np.int32)
    _pair_edges(faces, used, heads, np.empty_like(across), marks, across)
    return across.reshape(-1, 3)


def connected_pieces(faces: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each face's piece, and whether it must be flipped to agree with the piece's first face."""
    pieces, flips = np.full(len(faces), -1, np.int64), np.zeros(len(faces), np.bool_)
    _flood(faces, across, np.empty(len(faces), np.int32), pieces, flips)
    return pieces, flips


@compiled
def _find_firsts(bits: np.ndarray, table: np.ndarray, firsts: np.ndarray) -> None:
    last = table.shape[0] - 1
    for row in range(bits.shape[0]):
        key = np.uint64(0)
        for axis in range(3):
            key = (key ^ bits[row, axis]) * _MIX
            key ^= key >> np.uint64(32)
        slot = np.int64((key * _MIX) >> np.uint64(32)) & last
        while table[slot] >= 0 and not _are_equal(bits, table[slot], row):
            slot = (slot + 1) & last
        if table[slot] < 0:
            table[slot] = row
        firsts[row] = table[slot]


@inline
def _are_equal(rows: np.ndarray, a: int, b: int) -> bool:
    return rows[a, 0] == rows[b, 0] and rows[a, 1] == rows[b, 1] and rows[a, 2] == rows[b, 2]


@compiled
def _pair_edges(
    faces: np.ndarray,
    used: np.ndarray,
    heads: np.ndarray,
    links: np.ndarray,
    marks: np.ndarray,
    across: np.ndarray,
) -> None:
    """List the edges under their lower vertex. In each list, `marks` finds equal upper ones."""
    for edge in range(across.shape[0]):
        if used[edge // 3]:
            lower = _ends(faces, edge)[0]
            links[edge], heads[lower] = heads[lower], edge
    for lower in range(heads.shape[0]):
        edge = heads[lower]
        while edge >= 0:
            upper = _ends(faces, edge)[1]
            first = marks[upper]
            if first < 0 or _ends(faces, first)[0] != lower:
                marks[upper] = edge
            elif across[first] == BORDER:
                across[first], across[edge] = edge, first
            else:
                if across[first] >= 0:
                    across[across[first]] = CROWDED
                across[first] = across[edge] = CROWDED
            edge = links[edge]


@inline
def _ends(faces: np.ndarray, edge: int) -> tuple[int, int]:
    """The lower and the upper vertex of an edge."""
    start, end = faces[edge // 3, edge % 3], faces[edge // 3, (edge + 1) % 3]
    return min(start, end), max(start, end)


@compiled
def _flood(
    faces: np.ndarray, across: np.ndarray, stack: np.ndarray, pieces: np.ndarray, flips: np.ndarray
) -> None:
    piece = -1
    for seed in range(faces.shape[0]):
        if pieces[seed] >= 0:
            continue
        piece += 1
        pieces[seed], stack[0], depth = piece, seed, 1
        while depth:
            depth -= 1
            face = stack[depth]
            for corner in range(3):
                other, start = divmod(across[face, corner], 3)
                if other >= 0 and pieces[other] < 0:
                    # Neighbours that agree run along their edge in opposite directions.
                    flips[other] = flips[face] ^ (faces[other, start] == faces[face, corner])
                    pieces[other], stack[depth] = piece, other
                    depth += 1
