"""From zeros to vortices: points in 2D and lines in 3D, and the same ones from one snapshot to the next."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, min_weight_full_bipartite_matching

from parlep.analysis.box import Box
from parlep.analysis.zeros import Zeros

# Zeros that are closer than this many cells are one vortex, of their summed charge.
_SAME_VORTEX = 0.5
# A vortex is sought among this many of the next snapshot's, the nearest to where it was heading.
_CANDIDATES = 6


def _groups(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """A label for each of `count` things, the same for those that a chain of pairs joins."""
    return connected_components(csr_matrix((np.ones(len(first)), (first, second)), (count, count)), directed=False)[1]


def points(zeros: Zeros, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """The positions and charges of the vortices in 2D."""
    pairs = box.tree(zeros.position).query_pairs(_SAME_VORTEX * box.spacing.min(), output_type="ndarray")
    group = _groups(pairs[:, 0], pairs[:, 1], len(zeros.charge))
    _, leader, members = np.unique(group, return_index=True, return_counts=True)
    position, charge = zeros.position[leader], np.zeros(len(leader), int)
    np.add.at(position, group, box.shortest(zeros.position - position[group]) / members[group, None])
    np.add.at(charge, group, zeros.charge)
    return box.wrapped(position[charge != 0]), charge[charge != 0]


def lines(zeros: Zeros, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """For each crossing in 3D, the number of its line and its share of the length: half the way to each neighbour.

    A line that enters a cell leaves it through another face. One that ends on a wall is continued to that wall.
    """
    count = len(zeros.charge)
    across = np.eye(3, dtype=int)[zeros.normal]
    forwards = (zeros.charge > 0)[:, None]
    entered, left = (
        np.ravel_multi_index(tuple((zeros.corner - across * behind).T), box.shape, mode="wrap")
        for behind in (~forwards, forwards)
    )
    at_wall = ((zeros.corner == 0) | (zeros.corner == np.array(box.shape) - 1)) & ~box.periodic
    length = (across * at_wall) @ box.spacing / 2
    # The cell after the last point of a walled axis would join the two walls.
    is_cell = ~((np.column_stack(np.unravel_index(entered, box.shape)) == np.array(box.shape) - 1) & ~box.periodic)
    entries = np.flatnonzero(is_cell.all(axis=1))
    first, second = _through_cells(entries, entered[entries], left, zeros.position, box)
    segment = np.linalg.norm(box.shortest(zeros.position[second] - zeros.position[first]), axis=1)
    length += (np.bincount(first, segment, count) + np.bincount(second, segment, count)) / 2
    return _groups(first, second, count), length


def _through_cells(
    entries: np.ndarray, entered: np.ndarray, left: np.ndarray, position: np.ndarray, box: Box
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of crossings, of which the first enters the cell that the second leaves."""
    exits = np.argsort(left, kind="stable")
    by_cell = np.argsort(entered, kind="stable")
    cells, first_entry, entry_count = np.unique(entered[by_cell], return_index=True, return_counts=True)
    first_exit = np.searchsorted(left[exits], cells)
    exit_count = np.searchsorted(left[exits], cells, side="right") - first_exit
    single = (entry_count == 1) & (exit_count == 1)
    first, second = [entries[by_cell[first_entry[single]]]], [exits[first_exit[single]]]
    for cell in np.flatnonzero(~single & (exit_count > 0)):  # several lines share it: take the shortest way
        coming = entries[by_cell[first_entry[cell] :][: entry_count[cell]]]
        going = exits[first_exit[cell] :][: exit_count[cell]]
        distances = np.linalg.norm(box.shortest(position[coming, None] - position[going]), axis=-1)
        rows, columns = linear_sum_assignment(distances)
        first.append(coming[rows])
        second.append(going[columns])
    return np.concatenate(first), np.concatenate(second)


class Tracker:
    """Numbers the vortices of one field, snapshot after snapshot, so that each keeps its number while it lives."""

    def __init__(self, box: Box, max_distance: float | None) -> None:
        self._box, self._max_distance = box, max_distance
        self._time = 0.0
        self._position = self._velocity = np.empty((0, len(box.axes)))
        self._charge = self._track = np.empty(0, int)
        self._tracks = 0

    def follow_points(self, time: float, position: np.ndarray, charge: np.ndarray) -> np.ndarray:
        """Match like charges, with the least sum of squared distances from where they were heading."""
        track, velocity = np.full(len(charge), -1), np.zeros_like(position)
        expected = self._position + self._velocity * (time - self._time)
        for value in np.intersect1d(charge, self._charge):
            old, new = np.flatnonzero(self._charge == value), np.flatnonzero(charge == value)
            mean_spacing = np.sqrt(self._box.lengths.prod() / max(len(old), len(new)))
            rows, columns = self._match(expected[old], position[new], self._max_distance or mean_spacing / 2)
            old, new = old[rows], new[columns]
            track[new] = self._track[old]
            surprise = self._box.shortest(position[new] - expected[old])
            velocity[new] = self._velocity[old] + surprise / ((time - self._time) or np.inf)
        self._time, self._position, self._velocity, self._charge = time, position, velocity, charge
        self._track = self._with_new_tracks(track)
        return self._track

    def follow_lines(self, position: np.ndarray, line: np.ndarray) -> np.ndarray:
        """Give each line the number of the earlier one that most of its points are nearest to, if that is free."""
        track = np.full(line.max(initial=-1) + 1, -1)
        if len(line) and len(self._track):
            here = self._box.tree(position).data
            distance, nearest = self._box.tree(self._position).query(here)
            near = distance <= (self._max_distance or np.inf)
            pairs, votes = np.unique(np.column_stack([line, self._track[nearest]])[near], axis=0, return_counts=True)
            taken = set()
            for new, old in pairs[np.argsort(-votes, kind="stable")]:
                if track[new] < 0 and old not in taken:
                    track[new] = old
                    taken.add(old)
        self._position, self._track = position, self._with_new_tracks(track)[line]
        return self._track

    def _with_new_tracks(self, track: np.ndarray) -> np.ndarray:
        born = np.flatnonzero(track < 0)
        track[born] = self._tracks + np.arange(len(born))
        self._tracks += len(born)
        return track

    def _match(self, old: np.ndarray, new: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        distance, nearest = self._box.tree(new).query(self._box.tree(old).data, _CANDIDATES, distance_upper_bound=reach)
        rows, which = np.nonzero(np.isfinite(distance))
        # Each old vortex also has a column of its own, which ends its track at the cost of the longest move.
        # One is added to every cost, since a sparse matrix takes zero for no entry.
        own = np.arange(len(old))
        costs = 1 + np.r_[(distance[rows, which] / reach) ** 2, np.ones(len(old))]
        places = np.r_[rows, own], np.r_[nearest[rows, which], len(new) + own]
        rows, columns = min_weight_full_bipartite_matching(csr_matrix((costs, places), (len(old), len(new) + len(old))))
        return rows[columns < len(new)], columns[columns < len(new)]
