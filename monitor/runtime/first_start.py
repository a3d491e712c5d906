"""Shorten the first start, when nothing has been compiled yet, and say how the compilation is getting on.

Numba compiles one function at a time. Two helper processes therefore fill its cache, each with other functions, while
the command goes on with its work and loads each function that it needs as soon as that is ready. The helpers run this
module.
"""

import gc
import logging
import os
import subprocess
import sys
import threading
import time

from stormdepth.core.kernel.alignment import align_row
from stormdepth.core.kernel.jit import SAVING, count_cached, is_cached
from stormdepth.core.stats.parallel import usable_cores

from .warm import SHAPES_FIRST, STORMS_FIRST

log = logging.getLogger("stormdepth")

_SHARES = (SHAPES_FIRST, STORMS_FIRST)
_EVERY = 4.0  # The seconds between two lines of progress.


def compile_ahead() -> bool:
    """Start the helpers and the lines of progress if nothing is compiled yet, and return whether that was so."""
    if is_cached(align_row) is not False:
        return False
    log.info("Compiling the numerical code for this processor. That is needed only once, and takes some seconds.")
    helpers = []
    for share in range(len(_SHARES)) if usable_cores() > 1 else ():
        # A helper ends when its input closes, which happens when this process ends, however it does.
        quiet = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__, str(share)]
        try:
            helpers.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet))
        except OSError:  # This process then compiles what it needs by itself.
            break
    threading.Thread(target=_log_progress, args=[helpers], name="compilation", daemon=True).start()
    return True


def _log_progress(helpers: list["subprocess.Popen[bytes]"]) -> None:
    """Log the number of compiled functions for as long as it rises."""
    logged = 0
    while True:
        time.sleep(_EVERY)
        compiled, total = count_cached()
        is_running = [helper.poll() for helper in helpers].count(None) > 0
        if not (is_running if helpers else compiled > logged):
            return
        if compiled > logged:
            log.info("Compiled %d of at most %d functions", compiled, total)
        logged = compiled


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    with SAVING:
        os._exit(0)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)  # What the command itself is waiting for comes first.
    gc.disable()  # The collector would take a seventh of the time, and a helper ends within seconds.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for rehearse in _SHARES[int(sys.argv[1])]:
        rehearse()
