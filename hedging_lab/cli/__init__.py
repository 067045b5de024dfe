"""The `quadhedge` command. Heavy libraries load only after the flags have been checked."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from hedging_env.basics.errors import DoubtWarning, InputError, unknown_name
from hedging_env.basics.memory import tune_memory_management
from hedging_lab.cli.flags import Parser, forget_warnings, warn

COMMANDS = {
    "calibrate": "fit a market to today's option quotes",
    "train": "train a hedger and save it",
    "evaluate": "score hedgers on fresh paths, real prices or real contracts",
    "advise": "today's trade, for one option or a list of positions",
    "export": "write a trained model as ONNX",
    "study": "train and score a grid of settings, algorithms and seeds",
}


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    warn(str(message))


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["--version"]:
        from importlib.metadata import version

        print("quadhedge", version("quadhedge"))
        return 0
    if not words or words[0] in ("-h", "--help"):
        listing = "\n".join(f"  {name:<9} {summary}" for name, summary in COMMANDS.items())
        print(f"usage: quadhedge COMMAND [--help] ...\n\n{listing}", file=sys.stdout if words else sys.stderr)
        return 0 if words else 2
    if words[0] not in COMMANDS:
        raise unknown_name("command", words[0], COMMANDS)
    command = import_module(f"{__name__}.{words[0]}")
    parser = Parser(prog=f"quadhedge {words[0]}", description=command.__doc__)
    command.add_flags(parser)
    arguments = parser.parse_args(words[1:])
    arguments.words = words
    return int(command.run(arguments) or 0)


@contextmanager
def _terminated_as_by_ctrl_c() -> Iterator[None]:
    """Schedulers and containers stop a job with SIGTERM. Only the main thread can have a handler."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 done, 1 failed, 2 bad input, 130 interrupted."""
    forget_warnings()
    if argv is None:  # the process is our own
        tune_memory_management()
    for stream in (sys.stdout, sys.stderr):  # a header in any script must print in any code page
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), _terminated_as_by_ctrl_c():
        warnings.simplefilter("always", DoubtWarning)
        warnings.showwarning = _show_warning
        try:
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except OSError as error:
            print(f"error: {error}", file=sys.stderr)
            return 1
        except MemoryError:
            print("error: there is not enough memory; use fewer paths or steps", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
