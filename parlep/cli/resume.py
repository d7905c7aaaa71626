"""`parlep resume`."""

from __future__ import annotations

import argparse

from parlep.cli import options
from parlep.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the run's folder")
    options.add_overrides(parser)
    options.add_job(parser)
    parser.set_defaults(resume=True, overwrite=False)


def main(args: argparse.Namespace) -> int:
    from parlep.base.team import Team
    from parlep.case import load, loads
    from parlep.cli.job import carry_out, check_options
    from parlep.storage import RunFolder

    check_options(args)
    team = Team()
    with RunFolder(args.folder, team) as folder:
        if not folder.on_root(folder.holds_run):
            raise InputError(f"{folder.path} holds no run; give a run's folder, or start one with `parlep run`")
        checkpoint = folder.claim(resume=True, overwrite=False)
        # The folder's case is the newer one: the end may have been moved since the checkpoint.
        with team.together():
            if checkpoint is None or folder.case.exists():
                case = load(folder.case, args.overrides)
            else:
                case = loads(checkpoint.case, args.overrides, str(checkpoint.path))
        return carry_out(case, folder, checkpoint, args)
