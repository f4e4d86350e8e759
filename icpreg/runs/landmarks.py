"""Registering two lists of landmarks: which rows belong together, and how much each counts."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icpreg.cloud.arrays import as_points
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError
from icpreg.io.files import naming
from icpreg.io.formats.labels import label_key, point_labels
from icpreg.io.ownership import protect, protecting
from icpreg.io.text.names import parts
from icpreg.io.text.reading import read_table
from icpreg.registration.landmarks.fit import OPTIONS, fit_landmarks
from icpreg.registration.landmarks.verdict import listed
from icpreg.registration.options import RegisterOptions
from icpreg.runs.pair import COLUMN_KEYS, Outputs, check_outputs, write_outputs
from icpreg.runs.pair_results import LandmarkResult, LandmarkRun
from icpreg.runs.reading import Columns, read_both
from icpreg.solvers.weights import check_weights

_WEIGHT_FIELDS = ("weight", "weights")
_SIGMA_WORDS = frozenset(("sigma", "sd", "std", "stdev", "stddev", "accuracy"))

log = logging.getLogger(__name__)


class _LandmarkFile(NamedTuple):
    path: Path
    cloud: PointCloud
    labels: list[str] | None


class _Matching(NamedTuple):
    rows: tuple[np.ndarray, np.ndarray]  # of the source and of the target
    names: list[str]
    by: str
    unmatched: list[str]


@protecting()
def run_landmarks(
    source_file: Path,
    target_file: Path,
    options: Mapping[str, Any],
    weights: str | None,
    outputs: Outputs,
    write_doubtful: bool = False,
    *,
    report: Path | None = None,
) -> LandmarkRun:
    """`weights` names a field of either file, or a file with a number for each source point."""
    columns = Columns.chosen(*(options.get(key) for key in COLUMN_KEYS))
    checked = RegisterOptions(**{key: options[key] for key in OPTIONS if key in options})
    protect([source_file, target_file, *([weights] if weights and Path(weights).is_file() else [])])
    check_outputs(outputs, report)
    columns.check_used(source_file, target_file)
    clouds = read_both(source_file, target_file, columns)
    source, target = map(_labelled, (source_file, target_file), clouds)
    if checked.motion != "planar":
        _warn_of_missing_heights(source, target)
    matching = _match(source, target)
    points = [as_points(c, "it")[rows] for c, rows in zip(clouds, matching.rows, strict=True)]
    shares = _weights(weights, source, target, matching)
    try:
        fit = fit_landmarks(points[0], points[1], shares, matching.names, checked)
    except InputError as error:
        raise InputError(f"{source_file} and {target_file}: {error}") from error
    result = LandmarkResult(**vars(fit), matched_by=matching.by, unmatched=matching.unmatched)
    run = LandmarkRun(*clouds, result, write_outputs(outputs, *clouds, result, write_doubtful))
    if report:
        from icpreg.runs.pair_report import write_landmark_report

        chosen = {key: getattr(checked, key) for key in OPTIONS} | {"weights": weights}
        chosen |= {key: options.get(key) for key in COLUMN_KEYS}
        write_landmark_report(report, (source_file, target_file), run, chosen, matching.rows)
        run.written.append(report)
    return run


def _labelled(path: Path, cloud: PointCloud) -> _LandmarkFile:
    with naming(path):
        return _LandmarkFile(path, cloud, point_labels(cloud))


def _warn_of_missing_heights(source: _LandmarkFile, target: _LandmarkFile) -> None:
    for plan, other in ((source, target), (target, source)):
        columns, heights = plan.cloud.metadata.get("columns"), other.cloud.points[:, 2]
        if isinstance(columns, list) and len(columns) == 2 and (heights != heights[:1]).any():
            log.warning("%s: it has no heights; --motion planar fits x and y alone", plan.path)


def _match(source: _LandmarkFile, target: _LandmarkFile) -> _Matching:
    if source.labels and target.labels:
        ours, theirs = (
            {label_key(label): row for row, label in enumerate(labels)}
            for labels in (source.labels, target.labels)
        )
        if shared := [key for key in ours if key in theirs]:
            unmatched = [source.labels[row] for key, row in ours.items() if key not in theirs]
            unmatched += [target.labels[row] for key, row in theirs.items() if key not in ours]
            if unmatched:
                log.warning("only one of the files has %s; left out", listed(unmatched))
            rows = np.array([ours[key] for key in shared]), np.array([theirs[k] for k in shared])
            return _Matching(rows, [source.labels[row] for row in rows[0]], "name", unmatched)
        log.warning(
            "%s and %s have no name in common, so rows are paired", source.path, target.path
        )
    count = len(source.cloud)
    if count != len(target.cloud):
        raise InputError(
            f"{source.path} has {count:,} points and {target.path} has {len(target.cloud):,}. "
            "--paired needs the same points in the same order, or the same names in both files"
        )
    names = source.labels or target.labels or [str(row + 1) for row in range(count)]
    return _Matching((np.arange(count), np.arange(count)), names, "row", [])


def _weights(
    choice: str | None, source: _LandmarkFile, target: _LandmarkFile, matching: _Matching
) -> np.ndarray:
    """Weights are inverse variances, so where both files have them, their inverses add."""
    wanted = (choice.casefold(),) if choice else _WEIGHT_FIELDS
    found = [
        _as_weights(each.path, each.cloud.fields[name], len(each.cloud), name)[rows]
        for each, rows in zip((source, target), matching.rows, strict=True)
        for name in each.cloud.fields
        if name.casefold() in wanted
    ]
    if len(found) > 1:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / np.sum(1 / np.array(found), axis=0)
    if found or not choice:
        return found[0] if found else np.ones(len(matching.names))
    if not Path(choice).exists():
        fields = ", ".join(dict.fromkeys([*source.cloud.fields, *target.cloud.fields])) or "none"
        raise FileError(choice, f"no such file, and no such field; the fields are: {fields[:200]}")
    values = read_table(choice).values
    if values.size != len(source.cloud) or 1 not in values.shape:
        raise FileError(
            choice,
            f"holds {values.size:,} numbers; it needs one weight for each of the "
            f"{len(source.cloud):,} points of {source.path}",
        )
    return _as_weights(Path(choice), values.ravel(), len(source.cloud), "")[matching.rows[0]]


def _as_weights(path: Path, values: np.ndarray, count: int, field: str) -> np.ndarray:
    """The weights in a field. One that is named like a standard deviation gives 1 / σ²."""
    try:
        weights = check_weights(values, count)
    except InputError as error:
        raise FileError(path, f"in {field!r}, {error}" if field else str(error)) from error
    if _SIGMA_WORDS.isdisjoint(parts(field)):
        return weights
    if weights.min() < 1e-100:
        raise FileError(path, f"in {field!r}, a standard deviation is 0")
    return weights**-2.0
