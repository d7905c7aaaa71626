"""`parlep run`."""

from __future__ import annotations

import argparse

from parlep.cli import options
from parlep.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument("-o", "--output", metavar="DIR", help="the run's folder (default: the name of the case)")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue the run in DIR, or start it if there is none")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in DIR; other files stay")
    options.add_job(parser)


def main(args: argparse.Namespace) -> int:
    from parlep.base.team import Team
    from parlep.case import load
    from parlep.cli.job import carry_out, check_options
    from parlep.storage import RunFolder

    check_options(args)
    team = Team()
    with team.together():
        case = load(args.case, args.overrides)
    with RunFolder(args.output or case.name, team) as folder:
        for path in case.files() if args.overwrite else ():
            if path.resolve().parent in (folder.snapshots.resolve(), folder.checkpoints.resolve()):
                raise InputError(f"--overwrite would remove {path}, which the case reads; choose another folder")
        checkpoint = folder.claim(resume=args.resume, overwrite=args.overwrite)
        return carry_out(case, folder, checkpoint, args)
