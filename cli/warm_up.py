"""`icpreg warm-up`."""

import time

from icpreg_cli import terminal

EXAMPLES = "Examples:\n\nicpreg warm-up\n\nICPREG_CACHE_DIR=/opt/icpreg-cache icpreg warm-up"


def command(json: terminal.JsonFlag = False) -> None:
    """Compile everything now, so that no later run has to: for images and clusters."""
    from icpreg.runs.warm_up import compile_everything

    began = time.perf_counter()
    folder = compile_everything()
    seconds = time.perf_counter() - began
    if json:
        terminal.print_json({"cache": str(folder), "seconds": seconds})
    else:
        terminal.print_facts([("cache", folder), ("time", f"{seconds:.1f} s")])
