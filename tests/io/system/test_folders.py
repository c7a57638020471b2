import errno
import os
import stat
import sys

import pytest

import kltf
from kltf.io.models.folder import MODEL_FOLDER
from kltf.io.system import atomic, folders
from tests.helpers import TINY

windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows holds open files fast")


@pytest.mark.parametrize("read_only_parent", [False, True])
def test_a_claim_reaches_other_nfs_clients(tmp_path, monkeypatch, read_only_parent):
    """NFS keeps a lock to one client, or refuses it, unless it is on a file open for writing."""
    fcntl = pytest.importorskip("fcntl")
    (folder := tmp_path / "model").mkdir()
    flock, os_open = fcntl.flock, os.open

    def nfs_lock(descriptor, operation):
        writes = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
        if writes and stat.S_ISREG(os.fstat(descriptor).st_mode):
            flock(descriptor, operation)

    def guarded_open(path, flags, *args, **options):
        if flags & os.O_CREAT and os.path.dirname(path) == str(tmp_path):
            raise PermissionError(errno.EACCES, "read-only")
        return os_open(path, flags, *args, **options)

    monkeypatch.setattr(fcntl, "flock", nfs_lock)
    if read_only_parent:
        monkeypatch.setattr(os, "open", guarded_open)
        monkeypatch.setattr(os, "access", lambda *_: False)
    with folders.claim(folder, MODEL_FOLDER), pytest.raises(kltf.OutputError, match="another run"):
        kltf.fit(TINY, 1, out=folder)
    assert kltf.load(kltf.fit(TINY, 1, out=folder).folder).rank == 1
    assert not list(tmp_path.rglob(".*"))


def test_a_file_that_is_briefly_held_is_waited_for():
    held = PermissionError(errno.EACCES, "in use")
    held.winerror = 32
    refusals = [held, held]

    def change():
        if refusals:
            raise refusals.pop()
        return "done"

    assert atomic.patiently(change) == "done"


@windows
def test_an_open_file_is_named_as_the_cause_and_nothing_is_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_PAUSES", ())
    kltf.fit(TINY, 2, out=(folder := tmp_path / "model"))
    with (folder / "history.tsv").open(), pytest.raises(kltf.OutputError, match="close any"):
        kltf.fit(TINY, 1, out=folder, force=True)
    assert kltf.load_result(folder).model.rank == 1
    assert kltf.load(kltf.fit(TINY, 2, out=folder, force=True).folder).rank == 2
