"""`icpreg info`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from icpreg.io.files import naming
from icpreg_cli import flags, summary
from icpreg_cli.summary import Next, count_of

if TYPE_CHECKING:
    from icpreg.runs.info import CloudInfo
    from icpreg.runs.recording_info import RecordingInfo

EXAMPLES = """
icpreg info scan.ply
icpreg info survey.csv --columns East,North,Level --json
icpreg info drive.bag
"""
_MOST_FIELDS = 100  # that are listed; --json has them all


def command(
    file: Annotated[
        str,
        flags.argument("PATH", "A cloud, a mesh, a ROS bag, a folder of scans, or a KITTI folder."),
    ],
    as_json: flags.Json = False,
    columns: flags.Columns = None,
) -> None:
    """Describe a cloud, a mesh or a recording.

    It gives the count, fields and bounds of a cloud, or the topics, scans and rate of a recording.
    """
    from icpreg.io.formats.delimited.columns import column_choice
    from icpreg.io.recordings.bags.parts import is_bag

    choice = column_choice(columns)
    with naming(file):
        is_recording = Path(file).is_dir() or is_bag(file)
    if is_recording:
        from icpreg.runs.recording_info import describe_recording

        recording = describe_recording(file, choice)
        (summary.print_json if as_json else _print_recording)(recording)
    else:
        from icpreg.runs.info import describe_cloud

        cloud = describe_cloud(file, choice)
        (summary.print_json if as_json else _print_cloud)(cloud)


def _print_recording(info: "RecordingInfo") -> None:
    if scans := sum(sequence.scans for sequence in info.sequences):
        follow = Next("Estimate the sensor's path:", ["odometry", info.path, "--out", "results"])
        summary.print_done(f"The recording has {count_of(scans, 'scan')}.", follow)
    else:
        advice = Next("Check that the LiDAR's topic was recorded.")
        summary.print_verdict(False, "There is nothing for odometry to read.", advice, "no scans")
    summary.print_facts(_recording_facts(info))


def _print_cloud(info: "CloudInfo") -> None:
    if info.points > info.non_finite:
        size = (
            count_of(info.mesh.faces, "triangle") if info.mesh else count_of(info.points, "point")
        )
        advice = Next("Align it with another cloud or mesh, using `icpreg register`.")
        summary.print_done(f"The file has {size}.", advice)
    else:
        advice = Next("Export it again, or choose a text file's columns with --columns.")
        summary.print_verdict(False, "The file has no finite points.", advice, "empty")
    summary.print_facts(_cloud_facts(info))


def _recording_facts(info: "RecordingInfo") -> Iterator[summary.Fact]:
    yield "Path", f"{info.path} ({info.format})"
    for place, topic in enumerate(info.topics):
        yield "" if place else "Topics", f"{topic.name}: {topic.messages:,} of {topic.type}"
    yield from (("Warning", warning) for warning in info.warnings)
    if not info.sequences:
        yield "Scans", "none: no PointCloud2, Livox CustomMsg or LaserScan messages"
    for sequence in info.sequences:
        rate = "an unknown rate" if math.isnan(sequence.rate_hz) else f"{sequence.rate_hz:.3g} Hz"
        yield "Scans", f"{sequence.name}: {sequence.scans:,} scans at {rate}"
        times = "with" if sequence.has_point_times else "without"
        truth = "; the true poses are known" if sequence.has_truth else ""
        yield "", f"about {sequence.points_per_scan:,} points each, {times} point times{truth}"
        yield from (("Warning", warning) for warning in sequence.warnings)


def _cloud_facts(info: "CloudInfo") -> Iterator[summary.Fact]:
    from icpreg.io.formats.common.crs import crs_name

    yield "File", f"{info.path} ({info.format})"
    layout = " (organised, {} x {})".format(*info.organised) if info.organised else ""
    yield "Points", f"{info.points:,}{layout}"
    if mesh := info.mesh:
        faults = f"{mesh.flipped:,} flipped, {mesh.ignored:,} empty or repeated"
        yield "Triangles", f"{mesh.faces:,} ({faults})"
        inside = "open" if mesh.volume is None else f"closed, with a volume of {mesh.volume:.6g}"
        yield "Surface", f"area {mesh.area:.6g}; {inside}"
    no_returns = "" if info.mesh else f", {info.at_origin:,} at (0, 0, 0)"
    yield "Invalid", f"{info.non_finite:,} not finite{no_returns}"
    if info.withheld:
        yield "Withheld", f"{info.withheld:,}, which no fit uses"
    if info.columns:
        used = ", ".join(map("{} = column {}".format, "xyz", info.columns))
        yield "Columns", used + (", z = 0" if len(info.columns) == 2 else "")
    fields = [f"{name} ({kind})" for name, kind in info.fields.items()]
    more = f" and {len(fields) - _MOST_FIELDS:,} more" if fields[_MOST_FIELDS:] else ""
    yield "Fields", (", ".join(fields[:_MOST_FIELDS]) or "none") + more
    if info.points > info.non_finite:
        sizes = info.maximum - info.minimum
        # Five digits of the cloud's size, wherever it lies.
        decimals = max(3, 4 - math.floor(math.log10(min(sizes.max(), 1e9) or 1)))
        for axis, low, high, size in zip("xyz", info.minimum, info.maximum, sizes, strict=True):
            yield axis, f"{low:.{decimals}f} to {high:.{decimals}f} (size {size:.{decimals}f})"
    if not math.isnan(info.spacing):
        yield "Spacing", f"{info.spacing:.3g} (median, to the nearest point)"
    if info.has_point_times:
        yield "Point times", "yes"
    if info.crs:
        yield "Coordinates", crs_name(info.crs)
    if info.unit:
        yield "Unit", info.unit
