"""`icpreg simulate`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from icpreg import InputError
from icpreg_cli import flags, long_runs, terminal

EXAMPLES = (
    "Examples:\n\n"
    "icpreg simulate drive --frames 1100\n\n"
    "icpreg simulate drive --sequence 1 --scene corridor --distortion\n\n"
    "icpreg simulate pair --pair --overlap 0.6 --angle 90"
)
_DRIVE, _PAIR = "A drive", "A pair"
_FRAMES = 200  # about 190 m of town, which is long enough for a drift figure


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write.")],
    scene: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="For a drive town (the default), circuit, tunnel, corridor or room; "
            "for a pair figure (the default), room, town or living-room.",
        ),
    ] = None,
    seed: Annotated[int, Option(help="Chooses the scene, the path and the noise.")] = 0,
    noise: Annotated[
        float | None, Option(help="Standard deviation in metres; else to suit the scene.")
    ] = None,
    overwrite: long_runs.Overwrite = False,
    as_json: terminal.JsonFlag = False,
    frames: Annotated[
        int | None, Option(help=f"Scans, ten a second; else {_FRAMES}.", rich_help_panel=_DRIVE)
    ] = None,
    sequence: Annotated[
        int | None, Option(min=0, help="Its number in DIR; else 00.", rich_help_panel=_DRIVE)
    ] = None,
    rings: Annotated[int | None, Option(help="Beams; else 64.", rich_help_panel=_DRIVE)] = None,
    columns: Annotated[
        int | None, Option(help="Firings in one turn; else 1024.", rich_help_panel=_DRIVE)
    ] = None,
    speed: Annotated[
        float | None, Option(help="Typical m/s; else to suit the scene.", rich_help_panel=_DRIVE)
    ] = None,
    distortion: Annotated[
        bool | None,
        Option("--distortion", help="The sensor moves during a sweep.", rich_help_panel=_DRIVE),
    ] = None,
    movers: Annotated[
        bool | None,
        Option("--movers/--no-movers", help="Traffic or people; else on.", rich_help_panel=_DRIVE),
    ] = None,
    sensor: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="spinning (the default), rosette (a 70 degree view) or laser (one level ring).",
            rich_help_panel=_DRIVE,
        ),
    ] = None,
    close_traffic: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Buses around the sensor: pacing, or leaving it behind.",
            rich_help_panel=_DRIVE,
        ),
    ] = None,
    carrier: Annotated[
        bool | None,
        Option("--carrier", help="The car or person is in view.", rich_help_panel=_DRIVE),
    ] = None,
    pair: Annotated[
        bool, Option("--pair", help="Write two views to register.", rich_help_panel=_PAIR)
    ] = False,
    overlap: Annotated[
        float | None, Option(help="The share that both cover; else 0.8.", rich_help_panel=_PAIR)
    ] = None,
    angle: Annotated[
        float | None, Option(help="Degrees between them; else 30.", rich_help_panel=_PAIR)
    ] = None,
    scans: Annotated[
        int | None, Option(help="Write this many scans of a living room, from 2 to 6.")
    ] = None,
    points: Annotated[
        int | None, Option(help="In each cloud; else 20000 for a pair, and all for a scan.")
    ] = None,
) -> None:
    """Generate a LiDAR drive in KITTI's layout, or a pair of clouds, with exact truth."""
    shared = flags.given(scene=scene, seed=seed, noise=noise, points=points)
    of_pair = flags.given(overlap=overlap, angle=angle)
    of_drive = flags.given(
        frames=frames,
        sequence=sequence,
        rings=rings,
        columns=columns,
        speed=speed,
        distortion=distortion,
        movers=movers,
        sensor=sensor,
        close_traffic=close_traffic,
        carrier=carrier,
    )
    for name in of_drive if pair else of_pair:
        raise InputError(f"--{name} {'is for drives, not for' if pair else 'needs'} --pair")
    if scans is not None:
        from icpreg.runs.simulate import write_scans

        *files, truth = write_scans(folder, overwrite, scans, **shared)
        facts, following = {"scans": files, "truth": truth}, ["icpreg", "align", *files]
    elif pair:
        facts, following = _pair(folder, overwrite, shared | of_pair)
    else:
        facts, following = _drive(folder, overwrite, {"frames": _FRAMES} | shared | of_drive)
    if as_json:
        terminal.print_json(facts)
    else:
        terminal.print_facts([*facts.items(), ("next", shlex.join(map(str, following)))])


def _pair(
    folder: Path, overwrite: bool, options: dict[str, Any]
) -> tuple[dict[str, Any], list[Any]]:
    from icpreg.runs.simulate import write_pair

    source, target, truth = write_pair(folder, overwrite, **options)
    return {"source": source, "target": target, "truth": truth}, [
        "icpreg",
        "register",
        source,
        target,
    ]


def _drive(
    root: Path, overwrite: bool, options: dict[str, Any]
) -> tuple[dict[str, Any], list[Any]]:
    from icpreg.evaluation.trajectory import path_lengths
    from icpreg.runs.simulate import write_drive

    name = f"{options.pop('sequence', 0):02}"
    with long_runs.progress_bars("scans") as progress:
        drive = write_drive(root, name, overwrite, progress, **options)
    facts = {
        "folder": root / "sequences" / name,
        "truth": root / "poses" / f"{name}.txt",
        "frames": len(drive),
        "length_m": round(float(path_lengths(drive.poses)[-1]), 2),
    }
    return facts, ["icpreg", "odometry", root, "--out", root / "results"]
