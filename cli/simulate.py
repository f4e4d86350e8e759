"""`icpreg simulate`."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from icpreg import InputError
from icpreg_cli import flags, long_runs, summary
from icpreg_cli.flags import DRIVE, METHOD, OUTPUT, PAIR, SET, argument, flag, switch
from icpreg_cli.summary import Next

EXAMPLES = """
icpreg simulate drive --frames 1100
icpreg simulate drive --sequence 1 --scene corridor --distortion
icpreg simulate pair --pair --overlap 0.6 --angle 90
icpreg simulate scans --scans 5 --scene hall
"""
_FRAMES = 200  # about 190 m of town, which is long enough for a drift figure
_DRIVE_SCENES = ("town", "circuit", "tunnel", "corridor", "room")
_SET_SCENES = ("living-room", "hall")
_PAIR_SCENES = ("figure", "room", "town", *_SET_SCENES)


class _Written(NamedTuple):
    facts: dict[str, Any]  # the keys of --json
    message: str
    next_step: Next


def command(
    folder: Annotated[Path | None, argument("DIR", "The folder to write into.")] = None,
    out: Annotated[
        Path | None,
        flag(OUTPUT, "DIR", "The folder to write into.", "the argument DIR", flags.OUT),
    ] = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    scene: Annotated[
        str | None,
        flag(
            METHOD,
            "NAME",
            f"The place to scan. For a drive: {flags.one_of(_DRIVE_SCENES)}. "
            f"For a pair: {flags.one_of(_PAIR_SCENES)}. For a set: {flags.one_of(_SET_SCENES)}.",
            "town for a drive, figure for a pair, and living-room for a set",
            choices=sorted({*_DRIVE_SCENES, *_PAIR_SCENES}),
        ),
    ] = None,
    seed: Annotated[
        int, flag(METHOD, "N", "The seed that chooses the layout, the path and the noise.", 0)
    ] = 0,
    noise: Annotated[
        float | None,
        flag(METHOD, "METRES", "The standard deviation of the noise.", "to suit the scene"),
    ] = None,
    points: Annotated[
        int | None,
        flag(
            METHOD,
            "N",
            "The number of points in each cloud.",
            "all that the sensor sees on a drive, and otherwise 20000",
        ),
    ] = None,
    frames: Annotated[
        int | None, flag(DRIVE, "N", "The number of scans, at ten a second.", _FRAMES)
    ] = None,
    sequence: Annotated[
        int | None, flag(DRIVE, "N", "The number that the drive gets in DIR.", "00", least=0)
    ] = None,
    sensor: Annotated[
        str | None,
        flag(
            DRIVE,
            "NAME",
            "The kind of LiDAR: one that sees all round (spinning), one with a 70 degree view "
            "ahead (rosette), or one with a single level beam (laser).",
            "spinning",
            choices=("spinning", "rosette", "laser"),
        ),
    ] = None,
    rings: Annotated[int | None, flag(DRIVE, "N", "The number of the sensor's beams.", 64)] = None,
    columns: Annotated[
        int | None, flag(DRIVE, "N", "How often the beams fire in one turn.", 1024)
    ] = None,
    speed: Annotated[
        float | None, flag(DRIVE, "M/S", "The sensor's typical speed.", "to suit the scene")
    ] = None,
    distortion: Annotated[
        bool | None,
        switch(DRIVE, "--distortion", "Let the sensor move during each sweep, as a real one does."),
    ] = None,
    movers: Annotated[
        bool | None,
        switch(DRIVE, "--movers/--no-movers", "Add moving traffic or a walking person.", "on"),
    ] = None,
    close_traffic: Annotated[
        str | None,
        flag(
            DRIVE,
            "NAME",
            "Surround the sensor with buses, which keep up with it (pacing) "
            "or drive off without it (leaving).",
            "none",
            choices=("pacing", "leaving"),
        ),
    ] = None,
    carrier: Annotated[
        bool | None,
        switch(DRIVE, "--carrier", "Let the sensor see the car or the person that carries it."),
    ] = None,
    pair: Annotated[
        bool, switch(PAIR, "--pair", "Write two clouds to register, in place of a drive.")
    ] = False,
    overlap: Annotated[
        float | None,
        flag(PAIR, "SHARE", "The share of each cloud that the other also covers.", 0.8),
    ] = None,
    angle: Annotated[
        float | None, flag(PAIR, "DEGREES", "The rotation between the two clouds.", 30)
    ] = None,
    scans: Annotated[
        int | None,
        flag(
            SET,
            "N",
            "Write N scans to align: 2 to 6 of the living room, or 2 to 12 of the hall.",
            "write a drive",
        ),
    ] = None,
) -> None:
    """Generate a drive, a pair or a set of scans, with exact truth.

    A drive is written in KITTI's layout, and the others as PLY files.
    """
    if folder and out and folder != out:
        raise InputError("give the folder once, either as DIR or with --out")
    if not (folder := folder or out):
        raise InputError("name the folder to write into, as in `icpreg simulate drive`")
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
    if scans is not None:
        _refuse(of_pair | of_drive | flags.given(pair=pair or None), "has no use with --scans")
        if scene not in (None, *_SET_SCENES):
            raise InputError(f"with --scans, --scene must be {flags.one_of(_SET_SCENES)}")
        written = _scans(folder, overwrite, scans, shared)
    elif pair:
        _refuse(of_drive, "is for drives, not for --pair")
        written = _pair(folder, overwrite, shared | of_pair)
    else:
        _refuse(of_pair, "needs --pair")
        written = _drive(folder, overwrite, {"frames": _FRAMES} | shared | of_drive)
    if as_json:
        summary.print_json(written.facts)
        return
    summary.print_done(written.message, written.next_step)
    summary.print_facts(fact for fact in written.facts.items() if isinstance(fact[1], Path))


def _refuse(options: dict[str, object], reason: str) -> None:
    if options:
        raise InputError(f"{flags.spelling(next(iter(options)))} {reason}")


def _pair(folder: Path, overwrite: bool, options: dict[str, Any]) -> _Written:
    from icpreg.runs.simulate import write_pair

    source, target, truth = write_pair(folder, overwrite, **options)
    return _Written(
        {"source": source, "target": target, "truth": truth},
        "Simulated two clouds, with the true transform between them.",
        Next("Align them:", ["register", source, target]),
    )


def _scans(folder: Path, overwrite: bool, count: int, options: dict[str, Any]) -> _Written:
    from icpreg.runs.simulate import write_scans

    *scans, truth = write_scans(folder, overwrite, count, **options)
    place = options.get("scene", _SET_SCENES[0]).replace("-", " ")
    return _Written(
        {"folder": folder, "scans": scans, "truth": truth},
        f"Simulated {count} scans of a {place}, with their true poses.",
        Next("Put them into one frame:", ["align", *scans, "--out", folder / "results"]),
    )


def _drive(root: Path, overwrite: bool, options: dict[str, Any]) -> _Written:
    from icpreg.evaluation.trajectory import path_lengths
    from icpreg.runs.simulate import write_drive

    name = f"{options.pop('sequence', 0):02}"
    with long_runs.progress_bars("scans") as progress:
        drive = write_drive(root, name, overwrite, progress, **options)
    length = round(float(path_lengths(drive.poses)[-1]), 2)
    facts = {
        "folder": root / "sequences" / name,
        "truth": root / "poses" / f"{name}.txt",
        "frames": len(drive),
        "length_m": length,
    }
    return _Written(
        facts,
        f"Simulated {summary.count_of(len(drive), 'scan')} over {length:g} m, with true poses.",
        Next("Estimate the sensor's path:", ["odometry", root, "--out", root / "results"]),
    )
