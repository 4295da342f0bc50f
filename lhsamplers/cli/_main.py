"""The arguments of each command. Nothing heavy is imported here, so that help is quick."""

import argparse
import difflib
import importlib
import io
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from .._version import __version__
from ._console import BAD_USAGE, INTERRUPTED, SUCCESS, in_study_terms, notify

_ABOUT = "Plan the runs of a simulator, make them, and report its outputs with error bars."
_EPILOG = """A first study:
  lhsamplers init
  lhsamplers run study.toml
  lhsamplers report study.toml

Exit status: 0 for success, 1 for failed or missing runs, 2 for bad usage or a bad file."""


def main(argv: Sequence[str] | None = None) -> int:
    """Carry out a command, and return its exit status."""
    arguments = _parse(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A narrow code page may lack some letters.
            stream.reconfigure(errors="backslashreplace")
    # A command may build its model several times, and should give each warning only once.
    warn_once = cache(partial(notify, "warning"))
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: warn_once(in_study_terms(message))
        try:
            # Each command is a function of its name, in a module of that name.
            module = importlib.import_module(f"._{arguments.command}", __package__)
            status: int = getattr(module, arguments.command)(arguments)
            sys.stdout.flush()
            return status
        except BrokenPipeError:  # The reader has gone, as with `| head`.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return SUCCESS
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            notify("error", str(error) or "There is not enough memory.")
            return BAD_USAGE
        except KeyboardInterrupt:
            notify("interrupted", "finished runs are kept. Repeat the command to go on.")
            return INTERRUPTED


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "lhsamplers",
        description=_ABOUT,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lhsamplers {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add_command(name: str, about: str) -> argparse.ArgumentParser:
        description = f"{about[0].upper()}{about[1:]}."
        subparser = commands.add_parser(name, help=about, description=description)
        if name not in ("init", "report"):
            subparser.add_argument("study", type=Path, help="the study file")
        return subparser

    init = add_command("init", "write a commented study, with a tiny solver, that runs at once")
    init.add_argument("folder", type=Path, nargs="?", default=Path(), help="by default this one")

    design = add_command("design", "draw the points, and keep them beside the study")
    design.add_argument(
        "-o", "--output", type=Path, metavar="TABLE", help="also write a .csv, .tsv or .xlsx file"
    )
    # Earlier releases took these abbreviations of --output, which --outputs would make ambiguous.
    abbreviations = ("--o", "--ou", "--out", "--outp", "--outpu")
    design.add_argument(*abbreviations, dest="output", type=Path, help=argparse.SUPPRESS)
    growth = design.add_mutually_exclusive_group()
    growth.add_argument("--add", type=_count, metavar="K", help="extend the design by K points")
    growth.add_argument(
        "--refine",
        type=_count,
        metavar="K",
        help="choose a batch of K points by the results so far, for the study's question if it has "
        "one; -o then writes only those",
    )
    _add_result_arguments(design)

    run = add_command(
        "run", "run the model at every point that has not finished, and at chosen ones"
    )
    run.add_argument("-j", "--jobs", type=_count, metavar="N", help="the runs to make at once")
    run.add_argument(
        "--task",
        type=_task,
        metavar="I/N",
        help="run only share I of N, as one task of a job array; count from 1 or from 0",
    )
    run.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    run.add_argument(
        "--until",
        type=_fraction,
        metavar="PERCENT",
        help="add chosen runs until every mean, or the probability of [failure], is this precise",
    )
    run.add_argument(
        "--max-runs", type=_count, metavar="N", help="for --until; by default 200 more than n"
    )

    status = add_command("status", "count the finished, failed and waiting runs")
    _add_result_arguments(status)

    report = add_command("report", "print the mean, spread, quantiles and drivers of each output")
    report.add_argument("study", type=Path, nargs="?", help="the study file; optional with --data")
    report.add_argument(
        "--data",
        type=Path,
        action="append",
        metavar="TABLE",
        help="analyse a table of inputs and outputs that has no design; needs --outputs",
    )
    report.add_argument("--json", action="store_true", help="print the figures as JSON")
    report.add_argument("--html", type=Path, metavar="PATH", help="also write a page with pictures")
    report.add_argument(
        "--quantiles", type=float, nargs="+", metavar="Q", help="by default 0.05 0.5 0.95"
    )
    report.add_argument("--confidence", type=float, metavar="C", help="by default 0.95")
    report.set_defaults(quantiles=(0.05, 0.5, 0.95), confidence=0.95)
    report.add_argument(
        "--drop-failed",
        action="store_true",
        help="leave out failed and missing runs, which may bias the figures",
    )
    for side in ("above", "below"):
        report.add_argument(
            f"--{side}",
            type=_threshold,
            action="append",
            default=[],
            metavar="OUTPUT=VALUE",
            help=f"also give the probability that this output lies {side} this value",
        )
    report.add_argument("--no-indices", action="store_true", help="skip the drivers, to save time")
    _add_result_arguments(report)

    export = add_command("export", "write the inputs, outputs and status of every run as a table")
    export.add_argument(
        "-o", "--output", type=Path, required=True, metavar="TABLE", help=".csv, .tsv or .xlsx"
    )
    _add_result_arguments(export)

    add_command(
        "accept", "keep the finished runs after a change of the model that leaves them right"
    )

    arguments, unparsed = parser.parse_known_args(argv)
    subparser = commands.choices[arguments.command]
    for word in unparsed:  # argparse takes no more files once it has seen an option.
        if word.startswith("-") or not hasattr(arguments, "files"):
            options = re.findall(r"--[\w-]+", subparser.format_help())
            closest = difflib.get_close_matches(word, options, 1)
            hint = f". Did you mean {closest[0]}?" if closest else ""
            subparser.error(f"unknown argument {word}{hint}")
        elif arguments.study is None:
            arguments.study = Path(word)
        else:
            arguments.files.append(Path(word))
    return arguments


def _add_result_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="*", metavar="results", help="tables of runs made elsewhere"
    )
    group = parser.add_argument_group("reading tables")
    for option, about in (
        ("--outputs", "the outputs' columns"),
        ("--ignore", "columns to pass over"),
    ):
        group.add_argument(option, nargs="+", action="extend", metavar="NAME", help=about)
    group.add_argument("--decimal", metavar="MARK", help="'.' or ',', where a file is ambiguous")
    group.add_argument("--encoding", metavar="NAME", help="a code page, such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="the one sheet of a workbook to read")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def _fraction(text: str) -> float:
    """Parse 1% or 0.01. A bare 1 could mean 1% or 100%, and is refused."""
    with suppress(ValueError):
        fraction = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        if 0 < fraction < 1:
            return fraction
    raise argparse.ArgumentTypeError(f"must be such as 1% or 0.01, not {text!r}")


def _threshold(text: str) -> tuple[str, float]:
    """Split at the last equals sign, since a curve's step has one too, as in T[time=2]=80."""
    output, _, number = text.rpartition("=")
    with suppress(ValueError):
        if output.strip() and math.isfinite(float(number)):
            return output.strip(), float(number)
    raise argparse.ArgumentTypeError(f"must be such as sag=15.5, not {text!r}")


def _task(text: str) -> tuple[int, int]:
    """Parse I/N. Schedulers count from 0 or from 1, so task 0 is the same as task N."""
    match = re.fullmatch(r"(\d+)/(\d+)", text.strip())
    if not match or int(match[2]) < max(int(match[1]), 1):
        raise argparse.ArgumentTypeError(f"must be such as 2/4, with I at most N, not {text!r}")
    return int(match[1]) or int(match[2]), int(match[2])
