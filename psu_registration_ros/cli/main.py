"""`psu`: dispatch, and errors as one line."""

import argparse
import sys
from collections.abc import Sequence

from .. import __version__
from ..settings.errors import PsuError
from ..settings.optional import check_numerics, keep_blas_on_one_thread
from . import (
    compile,
    evaluate,
    export,
    info,
    locate,
    map,
    odometry,
    register,
    replay,
    solve,
    to_bag,
)
from .options import BAD_INPUT, INTERRUPTED
from .signals import discard_output

_COMMANDS = {
    "info": info,
    "odometry": odometry,
    "map": map,
    "locate": locate,
    "export": export,
    "register": register,
    "solve": solve,
    "to-bag": to_bag,
    "replay": replay,
    "evaluate": evaluate,
    "compile": compile,
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--ros-args") if "--ros-args" in words else len(words)
    parser = argparse.ArgumentParser(
        prog="psu",
        description="LiDAR odometry, mapping and registration on recorded data.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        summary = module.__doc__
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.usage = _short_usage(command)
    args = parser.parse_args(words[:split], argparse.Namespace(ros_args=words[split:]))
    keep_blas_on_one_thread()
    try:
        check_numerics()
        return _COMMANDS[args.command].run(args)
    except BrokenPipeError:  # As under `| head`.
        discard_output(sys.stdout.fileno())
        return 0
    except (PsuError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        message = (
            f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and named else error
        )
        print(f"psu {args.command}: {message}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        advice = "thin or split the input, or use a machine with more"
        print(f"psu {args.command}: out of memory{detail}; {advice}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"psu {args.command}: interrupted", file=sys.stderr)
        return INTERRUPTED


def _short_usage(command: argparse.ArgumentParser) -> str:
    """Only what must be given, where argparse would list all fifty options."""
    needed = (each for each in command._actions if each.required)
    words = (" ".join([*each.option_strings, str(each.metavar)]) for each in needed)
    return " ".join(["%(prog)s", *words, "[options]"])
