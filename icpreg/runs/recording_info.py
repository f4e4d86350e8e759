"""What a bag, a folder of scans or a KITTI data set holds."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from os import fspath
from pathlib import Path

import numpy as np

from icpreg.errors import FileError
from icpreg.io.files import FilePath
from icpreg.io.recordings.bags.bag import Bag, holds_scans
from icpreg.io.recordings.bags.parts import is_bag, survey_bag
from icpreg.io.recordings.recording import Recording
from icpreg.io.recordings.sequences import Source, bag_recording, find_sources

_SAMPLED_SCANS = 11  # from the start of each sequence, so that a large recording takes no longer


@dataclass(frozen=True)
class TopicInfo:
    name: str
    type: str
    messages: int


@dataclass(frozen=True)
class SequenceInfo:
    """A sequence, or a bag's topic of scans. docs/read-and-write-files.md explains it."""

    name: str
    scans: int = 0
    rate_hz: float = math.nan
    points_per_scan: int = 0
    has_point_times: bool = False
    has_truth: bool = False
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class RecordingInfo:
    path: str
    format: str
    topics: list[TopicInfo]
    sequences: list[SequenceInfo]
    warnings: list[str]


def describe_recording(path: FilePath, columns: Sequence[str] | None = None) -> RecordingInfo:
    sources = find_sources(path)
    if not is_bag(sources[0].path) or columns:
        sequences = [_describe_source(source, columns, len(sources) == 1) for source in sources]
        return RecordingInfo(fspath(path), sources[0].kind, [], sequences, [])
    survey = survey_bag(Path(path))
    spans, sequences = survey.spans(), []
    for topic in filter(holds_scans, spans):
        try:
            recording = bag_recording(Bag(path, topic.name, survey))
        except FileError as error:
            sequences.append(SequenceInfo(topic.name, spans[topic].messages, warnings=[str(error)]))
            continue
        recording.notes[: len(survey.damage)] = []  # said once, of the whole bag
        sequences.append(_describe(topic.name, recording))
    topics = [TopicInfo(*topic, span.messages) for topic, span in spans.items()]
    parts = f" in {len(survey.parts)} parts" if len(survey.parts) > 1 else ""
    return RecordingInfo(fspath(path), survey.format + parts, topics, sequences, survey.damage)


def _describe_source(source: Source, columns: Sequence[str] | None, alone: bool) -> SequenceInfo:
    try:
        return _describe(source.name, source.open(None, columns))
    except FileError as error:
        if alone:
            raise
        return SequenceInfo(source.name, warnings=[str(error)])


def _describe(name: str, recording: Recording) -> SequenceInfo:
    with closing(recording.scans(recording.frames[:_SAMPLED_SCANS])) as scans:
        sample = list(scans)
    usable = [scan for scan in sample if len(scan.points)]
    # Whole numbers in the place of times are frame numbers.
    timed = [scan for scan in usable if isinstance(scan.timestamp, float)]
    periods = np.diff([scan.timestamp for scan in timed]) / np.diff([scan.frame for scan in timed])
    period = float(np.median(periods)) if len(periods) else 0.0
    faults = [scan.cause for scan in sample if scan.fault]
    return SequenceInfo(
        name=name,
        scans=len(recording.frames),
        rate_hz=1 / period if period > 0 else math.nan,
        points_per_scan=int(np.median([len(scan.points) for scan in usable] or [0])),
        has_point_times=any(scan.times is not None for scan in usable),
        has_truth=recording.truth is not None,
        warnings=recording.notes + faults[:1],
    )
