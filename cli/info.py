"""`icpreg info`."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from icpreg_cli import terminal

if TYPE_CHECKING:
    from icpreg.runs.info import CloudInfo

EXAMPLES = "Examples:\n\nicpreg info scan.ply\n\nicpreg info survey.laz --json"


def command(
    file: Annotated[
        str, typer.Argument(help="A cloud: PLY, PCD, LAS, LAZ, E57, text, .bin, .npy or a mesh.")
    ],
    json: terminal.JsonFlag = False,
) -> None:
    """Show a cloud's count, fields, bounds, spacing and invalid points."""
    from icpreg.runs.info import describe_cloud

    info = describe_cloud(file)
    if json:
        terminal.print_json(info)
    else:
        terminal.print_facts(_facts(info))


def _facts(info: "CloudInfo") -> Iterator[tuple[str, object]]:
    yield "File", f"{info.path} ({info.format})"
    layout = " (organised, {} x {})".format(*info.organised) if info.organised else ""
    yield "Points", f"{info.points:,}{layout}"
    yield "Invalid", f"{info.non_finite:,} not finite, {info.at_origin:,} at (0, 0, 0)"
    yield "Fields", ", ".join(f"{name} ({kind})" for name, kind in info.fields.items()) or "none"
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
        name = re.match(r'\w+\["([^"]+)"', info.crs)  # WKT starts with the system's name
        yield "Coordinates", name[1] if name else info.crs
