import os

import pytest

from kltf.core import cores


@pytest.fixture(autouse=True)
def large_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in cores._WISHES:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": 4000, "cpu/cpu.cfs_period_us": 1000}, 4),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 1000}, 64),
    ],
)
def test_a_containers_quota_bounds_the_default_and_the_team(container, membership, files, expected):
    container(membership, files)
    assert (cores.usable_cores(), cores.team_size(999)) == (expected, expected)


@pytest.mark.parametrize(
    "name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"]
)
def test_a_variable_sets_the_default_only(container, monkeypatch, name):
    container("0::/", {})
    for value, expected in {"3": 3, " 4,2": 4, "99": 64, "0": 64, "": 64, "all": 64}.items():
        monkeypatch.setenv(name, value)
        assert (cores.team_size(None), cores.team_size(8)) == (expected, 8)
