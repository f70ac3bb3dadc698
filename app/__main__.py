"""Where the `mixgram` program starts. Ctrl-C ends it quietly, even while it is still importing."""

import os
import signal
import sys

INTERRUPTED = 130


def main() -> None:
    """Run the command line. Ctrl-C at any moment gives exit status 130 and no traceback."""
    interruptions = []

    def interrupt(number: int, _: object) -> None:
        interruptions.append(number)
        raise KeyboardInterrupt

    def report_unraisable(error: "sys.UnraisableHookArgs") -> None:
        if interruptions:  # it struck in a callback, from which Python would carry on regardless
            os._exit(INTERRUPTED)
        sys.__unraisablehook__(error)

    is_heeded = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        if is_heeded:
            signal.signal(signal.SIGINT, interrupt)
            sys.unraisablehook = report_unraisable
        from mixgram import cli

        cli.main()
    except BaseException:
        if interruptions:  # an extension module that was being imported raises its own error
            raise SystemExit(INTERRUPTED) from None
        raise
    finally:
        if is_heeded:
            signal.signal(signal.SIGINT, signal.SIG_DFL)


if __name__ == "__main__":
    main()
