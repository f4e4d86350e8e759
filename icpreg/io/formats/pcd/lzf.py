"""LZF decompression, for compressed PCD files.

The stream is a series of runs. A control byte under 32 is followed by that many literal bytes,
plus one. Otherwise its top three bits give a length (7 means that the next byte adds to it), and
its low five bits with one more byte give a distance: copy length + 2 bytes from distance + 1 back.
"""

import numpy as np

from icpreg.io.files import FormatError
from icpreg.jit.compile import compiled


def decompress(packed: bytes, size: int) -> np.ndarray:
    """The `size` bytes that a block holds."""
    plain = np.empty(size, np.uint8)
    if _expand(np.frombuffer(packed, np.uint8), plain) != size:
        raise FormatError("is damaged: its compressed block does not unpack to the stated size")
    return plain


@compiled
def _expand(packed: np.ndarray, plain: np.ndarray) -> np.int64 | int:
    """The number of bytes written, or -1 if a run reaches outside either array."""
    read = written = np.int64(0)
    while read < len(packed):
        control = np.int64(packed[read])
        read += 1
        if control < 32:
            length = control + 1
            if read + length > len(packed) or written + length > len(plain):
                return -1
            for i in range(length):
                plain[written + i] = packed[read + i]
            read += length
        else:
            length = (control >> 5) + 2
            if length == 9 and read < len(packed):
                length += np.int64(packed[read])
                read += 1
            if read >= len(packed):
                return -1
            distance = ((control & 31) << 8) + np.int64(packed[read]) + 1
            read += 1
            if distance > written or written + length > len(plain):
                return -1
            for i in range(written, written + length):
                plain[i] = plain[i - distance]
        written += length
    return written
