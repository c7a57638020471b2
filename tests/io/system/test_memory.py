import pytest

import kltf
from kltf.io.system import memory
from tests.helpers import TINY

GB = 10**9
VERSION_1 = {
    "memory/memory.limit_in_bytes": 3 * GB,
    "memory/memory.usage_in_bytes": 2_900_000_000,
    "memory/memory.stat": f"inactive_file 5\ntotal_inactive_file {GB // 2}",
}
VERSION_2 = {
    "job/memory.max": 3 * GB,
    "job/memory.current": 2_900_000_000,
    "job/memory.stat": f"anon 7\nactive_file {GB // 4}\ninactive_file {GB // 4}",
    "job/step/memory.max": "max",
}


@pytest.fixture(autouse=True)
def small_process(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROC", tmp_path)


@pytest.mark.parametrize("groups", [("4:memory:/hidden", VERSION_1), ("0::/job/step", VERSION_2)])
def test_the_whole_groups_use_counts_but_not_its_file_cache(container, groups):
    container(*groups)
    assert memory.available_memory() == 600_000_000


def test_a_containers_limit_refuses_a_fit(container):
    container("0::/job", {"memory.max": 100_000_000})
    with pytest.raises(kltf.LimitError, match=r"needs about .* container's limit leaves 100 MB"):
        kltf.fit(TINY, 2)
