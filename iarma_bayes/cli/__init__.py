"""The ``iarma-bayes`` command: parse, call the library, print."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence

from ..base.errors import InputError
from ..base.text import printable
from .parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 2 after an error and 130 after Ctrl-C."""
    arguments = build_parser().parse_args(argv)
    # Imports make many objects and no garbage, and looking for it would slow a short run.
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000, *thresholds[1:])
    atexit.register(gc.freeze)
    from . import commands  # after parsing, so that --help loads nothing heavy

    log, handler = logging.getLogger("iarma_bayes"), logging.StreamHandler()
    log.setLevel(logging.INFO if sys.stderr.isatty() else logging.WARNING)
    log.addHandler(handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        print(f"iarma-bayes: error: {printable(str(error))}", file=sys.stderr)
        return 2
    except MemoryError:
        print("iarma-bayes: error: Out of memory. Use fewer draws or points.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("iarma-bayes: interrupted.", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(handler)
        gc.set_threshold(*thresholds)
    return 0
