"""The command line. Each command imports what it needs when it runs, so that --help answers at once."""

import errno
import os
import sys
from collections.abc import Sequence

from gwaslearner.cli.commands import app
from gwaslearner.cli.terminal import complain, log_to_terminal
from gwaslearner.errors import InputError
from gwaslearner.runtime.machine import tune_process

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 2 for a bad config or input, or else 1."""
    if arguments is None:
        tune_process()
    try:
        with log_to_terminal():
            app(sys.argv[1:] if arguments is None else list(arguments), prog_name="gwaslearner")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except InputError as error:
        complain(str(error))
        return 2
    except MemoryError:
        complain("Out of memory. Lower compute.workers, or keep fewer variants. Finished work is kept.")
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(map(str, error.args))
        full = any(os.strerror(code) in cause for code in (errno.ENOSPC, errno.EDQUOT))
        mend = " Free some space and repeat the command: finished work is kept." if full else ""
        place = f"{error.filename}: " if error.filename else ""
        complain(f"{place}{cause}.{mend}")
    return 1
