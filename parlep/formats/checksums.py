"""The checksum of a checkpoint, which docs/files.md defines. Each rank sums its own part."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from parlep.base.team import Team
from parlep.errors import InputError
from parlep.formats.blocks import weighted_sum, whole
from parlep.formats.failures import READ_ERRORS, DamagedError, cause
from parlep.formats.hdf5 import check_version, datasets, decoded, open_file

# By name: an array's type, its shape, and a share of its weighted sum.
Sums = dict[str, tuple[str, tuple[int, ...], int]]


def share(array: Any, team: Team | None) -> tuple[str, tuple[int, ...], int]:
    """This rank's part in the sum of an array that every rank can reach."""
    rank, ranks = (team.rank, team.size) if team else (0, 1)
    rows = array.shape[0]
    region = (slice(rank * rows // ranks, (rank + 1) * rows // ranks), *whole(array.shape[1:]))
    return array.dtype.name, array.shape, weighted_sum(array, region, array.shape, is_block=False)


def checksum(attributes: Mapping[str, Any], sums: Sums, team: Team | None) -> str:
    """The checksum from each rank's shares. Collective."""
    names = sorted(sums)
    # Halves of 32 bits add up exactly in double precision, on as many as 2²¹ ranks.
    halves = np.array([divmod(sums[name][2], 2**32) for name in names], float)
    totals = [(int(high) * 2**32 + int(low)) % 2**64 for high, low in (team.sum(halves) if team else halves)]
    arrays = {
        name: [sums[name][0], [int(length) for length in sums[name][1]], total]
        for name, total in zip(names, totals, strict=True)
    }
    plain = {name: np.asarray(value).tolist() for name, value in attributes.items()}
    return hashlib.sha256(json.dumps([plain, arrays], sort_keys=True).encode()).hexdigest()


def examine(path: Path, team: Team | None, *, verify: bool = True) -> tuple[dict[str, Any], frozenset[str]]:
    """A checkpoint's attributes and the names of its arrays, or `DamagedError`. Collective."""
    # Each rank opens the file on its own, so damage that only some of them meet cannot leave the others waiting.
    with team.together() if team else nullcontext(), blaming(path), open_file(path) as file:
        check_version(file)
        attributes = {key: decoded(item) for key, item in file.attrs.items()}
        arrays = datasets(file)
        sums = {name: share(array, team) for name, array in arrays.items() if verify}
    with blaming(path):
        covered = dict(attributes)
        stored = covered.pop("checksum")
        if verify and stored != checksum(covered, sums, team):
            raise ValueError("it fails its checksum")
    return attributes, frozenset(arrays)


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Report a failure to read or to understand a checkpoint as damage."""
    try:
        yield
    except InputError:
        raise
    except READ_ERRORS as error:
        is_attribute = isinstance(error, KeyError) and str(error.args[0]).isidentifier()
        why = f"it lacks the attribute {error}" if is_attribute else cause(error)
        raise DamagedError(f"{path} is damaged ({why})") from None
