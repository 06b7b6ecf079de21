"""Turns errors and stop signals into a message and an exit status."""

import errno
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    from bgapest.output.console import Console

_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGBREAK")
    if hasattr(signal, name)
]
_RESUME = (
    "To carry on, add --resume. It repeats no finished model run, and tries a failed one again. You may mend the model "
    "first. If you change the case or its templates, start again without --resume"
)


class Stopped(BaseException):
    """Carries the signal's number. Like KeyboardInterrupt, it passes every `except Exception`."""


def _stop(number: int, _: object) -> NoReturn:
    for other in _STOP_SIGNALS:  # a second signal must not cut the clean-up short
        signal.signal(other, lambda *_: None)
    raise Stopped(number)


@contextmanager
def reporting(resumable: bool = False) -> Iterator["Console"]:
    from bgapest.core.errors import BgapestError
    from bgapest.output.console import Console, say

    console = Console()
    try:
        for number in _STOP_SIGNALS:
            # nohup ignores SIGHUP on purpose; a script's background job ignores SIGINT only by custom.
            if signal.getsignal(number) != signal.SIG_IGN or number == signal.SIGINT:
                signal.signal(number, _stop)
        yield console
        if console.warnings:
            say(f"{console.warnings} warning{'s' * (console.warnings > 1)} went to standard error.")
        return
    except Stopped as stopped:
        status, message = 128 + stopped.args[0], f"stopped by {signal.Signals(stopped.args[0]).name}"
    except BgapestError as error:
        status, message = error.exit_status, f"error: {error}"
    except MemoryError:
        status, message = 1, "error: out of memory. `bgapest check` says how much the case needs"
    except OSError as error:
        remedy = "; free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else ""
        status, message = (
            1,
            f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}{remedy}",
        )
    finally:
        console.close()
    say(f"{message}\n{_RESUME}" if resumable and status != 2 else message, sys.stderr)
    sys.exit(status)
