"""`icpreg warm-up`."""

import time

from icpreg_cli import flags, summary
from icpreg_cli.summary import Next

EXAMPLES = """
icpreg warm-up
ICPREG_CACHE_DIR=/opt/icpreg-cache icpreg warm-up
"""


def command(as_json: flags.Json = False) -> None:
    """Compile everything now, so that no later run has to.

    Other commands compile what they need when they first need it. Use this one to prepare a
    container image or a cluster. ICPREG_CACHE_DIR chooses the folder for the compiled code.
    """
    from icpreg.runs.warm_up import compile_everything

    began = time.perf_counter()
    folder = compile_everything()
    seconds = time.perf_counter() - began
    if as_json:
        summary.print_json({"cache": str(folder), "seconds": seconds})
        return
    advice = Next("Keep the cache folder, and every command starts without compiling.")
    summary.print_done("All code is compiled for this machine.", advice)
    summary.print_facts([("cache", folder), ("time", f"{seconds:.1f} s")])
