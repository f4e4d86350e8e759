"""Which link is blamed when scans of one group contradict each other."""

import pytest

from icpreg.mapping.cuts import link_to_blame

TWO_TRIANGLES = [(0, 1), (0, 2), (1, 2), (3, 4), (3, 5), (4, 5), (2, 3)]


@pytest.mark.parametrize(
    ("links", "conflicts", "blamed"),
    [
        pytest.param(TWO_TRIANGLES, [(0, 4), (1, 5)], (2, 3), id="the only bridge"),
        pytest.param(TWO_TRIANGLES, [(0, 4)], None, id="one conflict is too few"),
        pytest.param([*TWO_TRIANGLES, (0, 5)], [(0, 4), (1, 3)], None, id="all on loops"),
        pytest.param(
            [(0, 1), (1, 2), (3, 4), (2, 3), (4, 5)],
            [(0, 3), (1, 4), (2, 5)],
            (2, 3),
            id="the one between most conflicts",
        ),
        pytest.param(
            [(0, 1), (2, 3), (1, 2), (3, 4)], [(0, 3), (1, 4)], (2, 3), id="the first of a chain"
        ),
        pytest.param(
            [(0, 1), (1, 2), (3, 4), (4, 5), (2, 3)], [(0, 2), (3, 5)], None, id="unrelated"
        ),
    ],
)
def test_the_link_that_alone_holds_the_conflicts_together_is_blamed(links, conflicts, blamed):
    assert link_to_blame(6, links, conflicts) == blamed
