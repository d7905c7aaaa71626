"""The errors that users are meant to read, each with its exit status, and the one channel for notices."""

import logging

log = logging.getLogger("parlep")


class ParlepError(Exception):
    """A failure whose message says all that a user needs; commands print it without a traceback."""

    status = 1


class InputError(ParlepError, ValueError):
    """A bad case, option, file or installation. Nothing was changed.

    A message about one setting starts with its key in the case file, as in ``time.step: ...``.
    """

    status = 2


class SolveError(ParlepError):
    """The stage equations did not converge, or the solution is not finite. The state is the last good one."""

    status = 3


class OutputError(ParlepError):
    """Output could not be written. Earlier checkpoints are whole."""

    status = 4
