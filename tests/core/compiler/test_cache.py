import errno
import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from kltf.core.compiler import cache, jit
from kltf.core.compiler.assistant import Assistant
from kltf.core.rows.tickets import dismiss, enter, new_board


@pytest.fixture
def place(tmp_path, monkeypatch):
    monkeypatch.setenv("KLTF_CACHE_DIR", str(tmp_path))
    cache.folder.cache_clear()
    yield cache.folder()
    cache.folder.cache_clear()


def half(x):
    return x / 2


def as_new_process(x):
    """The result, and whether it had to be compiled."""
    passes = []
    with jit.watch_compiler(lambda: passes.append(1)):
        return jit.kernel(half)(x), bool(passes)


def test_a_kernel_is_compiled_once_for_each_signature(place):
    assert [as_new_process(x) for x in (3, 5.0, 3, 5.0)] == [
        (1.5, True), (2.5, True), (1.5, False), (2.5, False)
    ]  # fmt: skip


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_cache_heals_and_never_runs_the_wrong_kernel(place, damage):
    as_new_process(5.0)
    (other,) = place.iterdir()
    as_new_process(3)
    (file,) = set(place.iterdir()) - {other}
    whole = file.read_bytes()
    flipped = whole[:999] + bytes([whole[999] ^ 1]) + whole[1000:]
    spoiled = {"empty": b"", "cut": whole[:-9], "flipped": flipped, "swapped": other.read_bytes()}
    file.write_bytes(spoiled[damage])
    assert [as_new_process(3), as_new_process(3)] == [(1.5, True), (1.5, False)]


def test_a_full_disk_leaves_nothing_behind(place, monkeypatch):
    def fill(path, content):
        path.write_text("the beginning")
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", fill)
        assert as_new_process(3) == (1.5, True)
    assert not list(place.iterdir())
    assert [as_new_process(3), as_new_process(3)] == [(1.5, True), (1.5, False)]


def test_a_suspended_compiler_holds_up_nobody(place, monkeypatch):
    as_new_process(3)
    (file,) = place.iterdir()
    file.with_suffix(".compiling").touch()
    assert as_new_process(3) == (1.5, False)

    def stop():
        raise KeyboardInterrupt

    file.unlink()
    monkeypatch.setattr(cache, "_SILENCE", 999)
    with pytest.raises(KeyboardInterrupt), jit.watch_compiler(stop):
        jit.kernel(half)(3)
    monkeypatch.setattr(cache, "_SILENCE", 0.2)
    assert as_new_process(3) == (1.5, True)


def test_the_assistant_compiles_what_a_rehearsal_orders(place):
    dismiss(board := new_board())
    with closing(Assistant(True)) as assistant:
        with assistant.rehearsal():
            assert enter(board.reshape(1, -1), False) is None
            assert jit.kernel(lambda x: x + 1)(1) == 2  # it cannot be sent
        deadline = time.monotonic() + 200
        while not list(place.glob("enter-*.kernel")) and time.monotonic() < deadline:
            time.sleep(0.05)
    passes = []
    with jit.watch_compiler(lambda: passes.append(1)):
        assert enter(board.reshape(1, -1), False) is False
    assert not passes


SUMS = """
from kltf.core.engine.factors import Factors
import numba
factors = Factors.of([1.0], [[[2.0], [3.0]]])
from kltf.core.rows import tickets
from kltf.core.compiler.jit import kernel
claim = tickets.claim
first = kernel(lambda some: claim(some))(tickets.first_tickets(tickets.new_board(), 1))
print(factors.column_sums(0)[0], first, bool(numba.config.DISABLE_JIT))
"""
NO_HOOKS = """
import numba, pkgutil
pkgutil.resolve_name = lambda name: getattr(numba, "gone")
"""


@pytest.mark.parametrize(("before", "disabled"), [(NO_HOOKS, False), ("", True)])
def test_kernels_run_without_numbas_hooks_and_with_its_jit_disabled(place, before, disabled):
    environment = {**os.environ, "NUMBA_DISABLE_JIT": str(int(disabled))}
    ended = subprocess.run(
        [sys.executable, "-c", before + SUMS], env=environment, capture_output=True, text=True
    )
    assert ended.stdout == f"5.0 0 {disabled}\n", ended.stderr
    assert any(place.iterdir()) == disabled
