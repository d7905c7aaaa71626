"""The team's collective operations, on whatever ranks the launcher gives."""

import math
import operator
import tracemalloc

import numpy as np
import pytest

from parlep import Grid, InputError
from parlep.base import team as team_module
from parlep.base.team import Team

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def team():
    return Team()


def values_of(rank):
    """So unlike in size that the order of a sum shows in its bits."""
    random = np.random.default_rng(rank)
    return random.normal(size=200) * 10.0 ** random.integers(-8, 8, 200)


def test_a_sum_is_right_and_has_the_same_bits_on_every_rank(team):
    everyone = np.array([values_of(rank) for rank in range(team.size)])
    total = team.sum(values_of(team.rank))
    exact = [math.fsum(column) for column in everyone.T]
    assert (abs(total - exact) <= team.size * 2e-16 * abs(everyone).sum(axis=0)).all()
    assert set(team.comm.allgather(total.tobytes())) == {team.sum(values_of(team.rank)).tobytes()}


def test_a_nan_on_any_rank_wins(team):
    for owner in range(team.size):
        mine = [np.nan if team.rank == owner else 0.0, team.rank]
        np.testing.assert_equal(team.max(mine), [np.nan, team.size - 1])
        np.testing.assert_equal(team.min(mine), [np.nan, 0])


def test_a_sum_holds_two_copies_whatever_the_ranks(team):
    values = np.ones(2**17)
    tracemalloc.start()
    team.sum(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.1 * values.nbytes


def test_objects_are_joined_in_the_order_of_the_ranks(team):
    assert team.reduce([team.rank], operator.add) == list(range(team.size))
    assert team.best(min(team.rank, 1), f"rank {team.rank}") == "rank 1"


def test_the_first_failing_rank_speaks_for_all(team):
    with pytest.raises(InputError, match=r"^rank 1$"), team.together():
        if team.rank > 0:
            raise InputError(f"rank {team.rank}")


def test_a_sum_leaves_the_users_own_messages_alone(team):
    received = np.zeros(1)
    waiting = team.comm.Irecv(received)
    assert team.sum(1) == team.size
    team.comm.Send(np.array([-1.0]), (team.rank + 1) % team.size)
    waiting.Wait()
    assert received == -1


def test_a_field_is_gathered_in_messages_of_limited_length(monkeypatch):
    monkeypatch.setattr(team_module, "MESSAGE_BYTES", 100)
    grid = Grid(x=(0, 1, 17), y=(0, 1, 18))
    whole = np.arange(17 * 18).reshape(17, 18) * (1 + 2j)
    gathered = grid.gather(whole[grid.local_slice])
    np.testing.assert_equal(gathered, whole if grid.team.rank == 0 else None)


def test_the_ranks_of_one_host_are_counted(team):
    assert team.ranks_on_host == team.size
