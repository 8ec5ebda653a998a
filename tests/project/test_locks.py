import runpy
import sys
from types import SimpleNamespace

import pytest

from streamloc import locks


def test_a_lock_is_held_until_its_file_is_closed(tmp_path):
    with (tmp_path / "lock").open("a+b") as second:
        with (tmp_path / "lock").open("a+b") as first:
            locks.lock_now(first)
            with pytest.raises(BlockingIOError):
                locks.lock_now(second)
        locks.lock_now(second)


def test_without_fcntl_a_held_lock_raises_the_same(tmp_path, monkeypatch):
    """Against a stand-in for Windows' msvcrt, which raises EACCES."""

    def locking(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setitem(sys.modules, "fcntl", None)
        patch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
        lock_now = runpy.run_path(locks.__file__)["lock_now"]
    with (tmp_path / "lock").open("a+b") as file:
        with pytest.raises(BlockingIOError):
            lock_now(file)
        assert file.tell() == 0
