"""`parlep examples`."""

from __future__ import annotations

import argparse

from parlep import examples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the case to print")


def main(args: argparse.Namespace) -> int:
    if args.name is not None:
        print(examples.text(args.name), end="")
        return 0
    summaries = examples.names()
    width = max(map(len, summaries))
    for name, summary in summaries.items():
        print(f"{name:{width}}  {summary}")
    return 0
