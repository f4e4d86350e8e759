"""Finding a wrong link by the scans that it has laid through each other."""

from collections.abc import Collection

import numpy as np

from icpreg.graph.least_squares import components
from icpreg.mapping import limits

Ends = tuple[int, int]  # the source, which has the lower number, and the target


def link_to_blame(scans: int, links: Collection[Ends], conflicts: Collection[Ends]) -> Ends | None:
    """The link that alone holds together the most pairs that contradict each other, if any does.

    A link on a loop is checked by that loop, so only one on none can be to blame. Of a chain of
    such links, the first in `links` is taken.
    """
    if len(conflicts) < limits.FEWEST_CONFLICTS:
        return None
    ends, (firsts, seconds) = np.array([*links]).reshape(-1, 2), np.array([*conflicts]).T
    parted = []
    for row in range(len(ends)):
        labels = components(scans, *np.delete(ends, row, axis=0).T)
        parted.append(np.count_nonzero(labels[firsts] != labels[seconds]))
    if max(parted, default=0) < limits.FEWEST_CONFLICTS:
        return None
    return [*links][int(np.argmax(parted))]
