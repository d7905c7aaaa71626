"""What goes wrong with files, in a few words."""

import os
import re

from parlep.errors import InputError

# What h5py and NumPy raise on a file that is not what it should be.
READ_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError, EOFError, OverflowError)


class DamagedError(InputError):
    """A checkpoint that cannot be read, or that fails its checksum."""


def cause(error: BaseException) -> str:
    """Why an operation failed, in a few words. HDF5 buries the system's reason in a long report."""
    found = re.search(r"errno = (\d+)", str(error))
    number = int(found[1]) if found else getattr(error, "errno", None)
    if number:
        return os.strerror(number)
    if re.search(r"file write failed|MPI_File_write\w* failed", str(error)):  # MPI-IO may not pass the reason on
        return "MPI-IO could not write it all; look for a full disk or a used-up quota"
    return str(error).partition("\n")[0].strip("'\"")
