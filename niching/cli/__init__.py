"""The `niching` command, for models that are programs. Start at `arguments.py`."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from niching.cli.arguments import parse
from niching.cli.terminal import Exit, Stopped, reason_of, say, stopping_on_signals


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # whose encoding may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parse(sys.argv[1:] if argv is None else list(argv))
    try:
        with warnings.catch_warnings(), stopping_on_signals():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            # Imported late, so that --help and a mistyped flag are answered at once.
            if arguments.verb == "show":
                from niching.cli.show import show as perform
            else:
                from niching.cli.search import search as perform
            code = perform(arguments)
            sys.stdout.flush()
            return code
    except Stopped as stop:
        return stop.code
    except BrokenPipeError:  # the reader has seen enough, as `head` has
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    except (ValueError, OSError) as error:
        say(f"error: {reason_of(error)}")
        return Exit.USAGE
