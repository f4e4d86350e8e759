"""The names of the points in a list of landmarks."""

from collections import Counter

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.text.names import is_point_number, parts

_FIRST_COLUMN = "column_1"  # of a text file, where it has no name and is no coordinate
_NAME_WORDS = frozenset("target marker station landmark gcp cp tag".split())  # noqa: SIM905


def point_labels(cloud: PointCloud) -> list[str] | None:
    """The field that tells the points apart: one that is named so, or else the first of text.

    A field in which most values repeat holds classes or descriptions, and is passed over.
    """
    fields = {name: _as_words(values) for name, values in cloud.fields.items()}
    named = [name for name in fields if _is_for_names(name)]
    texts = [name for name in fields if cloud.fields[name].dtype.kind in "OUS"]
    # A name such as "GCP4" says more than a number that may only count the rows.
    for name in [*(name for name in named if name in texts), *named, *texts]:
        labels = fields[name]
        counts = Counter(map(label_key, labels or ()))
        if labels is None or 2 * len(counts) <= len(labels):
            continue
        repeated = next((label for label in labels if counts[label_key(label)] > 1), None)
        if repeated is None and "" not in counts:
            return labels
        if name in named and "" in counts:
            raise FormatError(f"point {labels.index('') + 1} has no name in {name!r}")
        if name in named:
            raise FormatError(f"has two points named {repeated!r}; rename or remove one")
    return None


def label_key(label: str) -> str:
    """The same for the spellings that a spreadsheet gives one name: in any case, 007 or 7."""
    return (label.lstrip("0") or "0") if label.isdecimal() else label.casefold()


def _is_for_names(field: str) -> bool:
    return (
        field == _FIRST_COLUMN or is_point_number(field) or not _NAME_WORDS.isdisjoint(parts(field))
    )


def _as_words(values: np.ndarray) -> list[str] | None:
    if values.ndim != 1:
        return None
    if values.dtype.kind in "iuf":
        is_whole = np.isfinite(values).all() and not (values % 1).any()
        return [str(int(value)) for value in values.tolist()] if is_whole else None
    words = values.tolist()
    return [word.strip() for word in words] if all(isinstance(w, str) for w in words) else None
