"""The combinations of the fields' charges that an energy keeps."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
import sympy


def groups(count: int, pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The sets of fields that these pairs join, directly or not."""
    labels = list(range(count))
    for f, g in pairs:
        labels = [labels[f] if label == labels[g] else label for label in labels]
    return [[f for f in range(count) if labels[f] == label] for label in dict.fromkeys(labels)]


def conserved(transfers: Sequence[Sequence[int]], count: int) -> np.ndarray:
    """Rows of whole numbers that span what no transfer changes. Totals come first, then such as a magnetisation."""
    if not transfers:
        return np.eye(count)
    processes = sympy.Matrix(transfers)
    joined = groups(count, (pair for transfer in transfers for pair in pairwise(np.flatnonzero(transfer).tolist())))
    candidates = [[int(f in group) for f in range(count)] for group in joined]
    candidates += [[len(group) // 2 - group.index(f) if f in group else 0 for f in range(count)] for group in joined]
    for row in sympy.Matrix([list(each) for each in processes.nullspace()]).rref()[0].tolist():
        candidates.append([int(each * sympy.lcm([entry.q for entry in row])) for each in row])
    kept: list[list[int]] = []
    for row in candidates:
        if not any(processes @ sympy.Matrix(row)) and np.linalg.matrix_rank([*kept, row]) > len(kept):
            kept.append(row)
    return np.array(kept, float).reshape(len(kept), count)
