"""Options that several commands share."""

from __future__ import annotations

import argparse


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a TOML file, or the name of a bundled case")
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="override one key of the case, as in time.step=0.05; may be repeated",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object on standard output")


def add_job(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--walltime", metavar="T", help="stop with a checkpoint within 90s, 30min, 2h, 1-00:00:00 ...")
    parser.add_argument("--threads", metavar="N", type=int, default=1, help="threads on each rank (default: 1)")
    parser.add_argument(
        "--progress",
        default="auto",
        metavar="STYLE",
        help="bar, lines or none (default: a bar on a terminal, and otherwise lines)",
    )
    add_json(parser)
