"""Reading the mark that release 0.2.0 left on its outputs, before there were manifests.

It set the microseconds of each file's modification time to a checksum of its name, size and ends.
"""

import zlib
from pathlib import Path

_SAMPLED_BYTES = 4096  # at each end of a file
_MICROSECONDS = 10**6  # in a second


def is_sealed(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        status = path.stat()
        with path.open("rb") as stream:
            start = stream.read(_SAMPLED_BYTES)
            stream.seek(max(status.st_size - _SAMPLED_BYTES, 0))
            end = stream.read(_SAMPLED_BYTES)
    except OSError:
        return False
    content = ascii((path.name.casefold(), status.st_size)).encode() + start + end
    seal = 1 + zlib.crc32(content) % (_MICROSECONDS - 1)
    return status.st_mtime_ns // 1000 % _MICROSECONDS == seal
