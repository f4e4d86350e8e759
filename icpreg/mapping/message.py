"""What an `Alignment` tells its reader."""

from collections.abc import Mapping, Sequence

import numpy as np

from icpreg.mapping.alignment import Alignment

_MOST_NAMED = 12
_NO_JOIN = "No pose that joins them to the rest is clearly better than chance and than any other."
_ADVICE = "Add scans that overlap both, give rough poses as init, or check that all have one unit."
_KEPT_ROUGH = "They keep their rough poses. Add scans that overlap both."


def message_of(
    result: Alignment, names: Sequence[str], odd: Mapping[int, float], searched: set[int]
) -> str:
    """`odd` gives the sizes of the scans that seem to be in another unit."""
    outside = np.flatnonzero(result.groups).tolist()
    sentences = [f"All {len(names)} scans are joined."]
    if outside:
        listed = _listed([names[number] for number in outside])
        sentences = [
            f"The scans form {result.groups.max() + 1} groups. Outside the largest: {listed}."
        ]
    for number, size in list(odd.items())[:_MOST_NAMED]:
        times = f"{max(size, 1 / size):,.0f} times {'larger' if size > 1 else 'smaller'}"
        sentences.append(
            f"{names[number]} is about {times} than the other scans, so its unit seems to differ; "
            "convert it."
        )
    if searched.intersection(outside):
        sentences += _NO_JOIN, _KEPT_ROUGH if result.rough[outside].all() else _ADVICE
    if result.disputed:
        sentences.append(
            f"These fit only far from their rough poses: {_pairs(result.disputed, names)}. "
            "Either those poses are wrong or the place repeats itself, so check both."
        )
    if result.bent:
        sentences.append(
            f"A group bends: its other links hold {_pairs(result.bent, names)} well away from "
            "their own fit. A scan may be warped, or a link wrong. Add scans that close more loops."
        )
    return " ".join(sentences)


def _pairs(pairs: list[tuple[int, int]], names: Sequence[str]) -> str:
    return _listed([f"{names[source]} on {names[target]}" for source, target in pairs])


def _listed(words: list[str]) -> str:
    more = f" and {len(words) - _MOST_NAMED} more" if len(words) > _MOST_NAMED else ""
    return ", ".join(words[:_MOST_NAMED]) + more
