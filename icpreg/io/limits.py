"""What the readers refuse before they allocate. Each limit is far above real use."""

MEBIBYTE = 1 << 20

# Bytes. A Gaussian-splat PLY, with 62 properties, has a header of 1.5 kB.
MAX_HEADER = MEBIBYTE
# Bytes. A row with a 1,980-value shape descriptor takes 40 kB.
MAX_LINE = 4 * MEBIBYTE
# Bytes for one point in a binary file. That descriptor takes 8 kB.
MAX_RECORD = MEBIBYTE
# Bytes that one chunk of a bag may unpack to. Recorders make them of about 1 MiB, or one message.
MAX_CHUNK = 1024 * MEBIBYTE
# Points that a LAZ or E57 file may promise for each of its bytes. Real scans hold under one.
MAX_POINTS_PER_BYTE = 1000
# Corners of one concave polygon, whose triangulation takes quadratic time. A gear has hundreds.
MAX_CONCAVE_CORNERS = 20_000
# Vertices and corners that a scene may have once its repeated parts are placed.
MAX_PLACED_ROWS = 500_000_000
# The same for each byte of its file. A file without repeats has under one.
MAX_EXPANSION = 100
# The same for a file however small, which then takes up to 2 GB of memory.
FREE_EXPANSION = 20_000_000


def allowed_expansion(file_size: int) -> int:
    return max(FREE_EXPANSION, MAX_EXPANSION * file_size)


def most_packed_points(file_size: int) -> int:
    """That a LAZ or E57 file may promise."""
    return min(MAX_POINTS_PER_BYTE * file_size, allowed_expansion(file_size))
