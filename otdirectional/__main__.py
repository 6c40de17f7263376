"""Read and fill the file of a QueuedFunction from a job script."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from otdirectional._wrappers import sheets
from otdirectional._wrappers.queue_file import QueueFile
from otdirectional._wrappers.queued import export_points

# The exit code for a user's mistake.
_REFUSED = 1
# That for points that still wait. The parser has taken 2.
_PENDING = 3
# The shell's own for Ctrl-C.
_INTERRUPTED = 130
_EXIT_CODES = (
    "Exit codes: 0 done; 1 refused, with nothing changed; 2 wrong usage; 3 points are pending, "
    "for status --check."
)
_COMMANDS = {
    "status": "count the points that are pending, solved and given up",
    "export": "write the pending points as CSV",
    "import": "read results from CSV files, all of them or none",
    "withdraw": "make points pending again, whose results were wrong",
    "give-up": "go on without the results of lost jobs",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m otdirectional", None, __doc__, _EXIT_CODES)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=_EXIT_CODES)
        command.add_argument("file", type=Path, metavar="FILE", help="the queue's file")
        command.add_argument("--no-locking", action="store_true", help="if the disk has no locks")
        if name == "status":
            command.add_argument(
                "--check", action="store_true", help="exit with 3 if any is pending"
            )
        elif name == "export":
            command.add_argument("table", type=Path, nargs="?", help="by default, standard output")
        elif name == "import":
            command.add_argument("tables", type=Path, nargs="+", help="with id and the outputs")
            command.add_argument("--restore", action="store_true", help="take withdrawn values too")
        else:
            command.add_argument("ids", nargs="+")
    return parser


def _carry_out(options: argparse.Namespace) -> int:
    file = QueueFile(options.file.absolute(), "", None, not options.no_locking)
    if options.command == "status":
        summary = file.summary()
        print("\n".join(f"{name}: {value}" for name, value in summary.items()))
        return _PENDING if options.check and summary["pending"] else 0
    if options.command == "export" and options.table:
        print(f"{export_points(file, options.table)} pending points written to {options.table}")
    elif options.command == "export":
        sys.stdout.write(sheets.points_text(file.names.inputs, *file.pending()))
    elif options.command == "import":
        results = [one for path in options.tables for one in sheets.read_results(path, file.names)]
        count = file.add(results, options.restore)
        print(f"{count} new results, and {len(file.pending()[0])} points pending")
    else:
        (file.withdraw if options.command == "withdraw" else file.give_up)(options.ids)
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"warning: {text}", file=sys.stderr)
            return _carry_out(options)
    except (OSError, ValueError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _REFUSED
    except KeyboardInterrupt:
        return _INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
