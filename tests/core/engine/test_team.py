import threading
from contextlib import closing

import numpy as np
import pytest

from kltf.core.compiler.jit import kernel
from kltf.core.engine.team import Team
from kltf.core.rows.tickets import claim


@kernel
def count_claims(tickets, counts):
    while True:
        task = claim(tickets)
        if task < 0:
            break
        for _ in range(200):
            counts[task] += 1


@pytest.mark.parametrize("size", [1, 2, 5])
def test_each_task_of_each_pass_is_done_once_before_the_pass_ends(size):
    with closing(Team(size)) as team:
        for tasks in [0, 1, 2, 3, 700] * 100:
            counts = np.zeros(tasks)
            team.run(lambda tickets, _, counts=counts: count_claims(tickets, counts), tasks)
            assert (counts == 200).all()


def test_a_closed_team_leaves_no_thread():
    before = set(threading.enumerate())
    with closing(Team(3)) as team:
        team.run(lambda tickets, _: count_claims(tickets, np.zeros(9)), 9)
        assert team.map(lambda task, _: task**2, 4) == [0, 1, 4, 9]
    assert set(threading.enumerate()) <= before


def test_an_error_in_a_task_reaches_the_caller():
    with closing(Team(2)) as team:
        with pytest.raises(ZeroDivisionError):
            team.map(lambda task, _: 1 / (task - 5), 9)
        assert team.map(lambda task, _: task, 2) == [0, 1]
