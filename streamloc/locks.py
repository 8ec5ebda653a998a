"""A lock on an open file, which the system drops when the file is closed or its process dies."""

import sys
from typing import IO

if sys.platform == "win32":
    import msvcrt

    # Nobody else may read a locked byte, so it lies beyond what the file holds.
    _LOCKED_BYTE = 2**20

    def lock_now(file: IO[bytes]) -> None:
        """Raises BlockingIOError if it is held."""
        position = file.tell()
        file.seek(_LOCKED_BYTE)
        try:
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError(*error.args) from None
        finally:
            file.seek(position)

else:
    import fcntl

    def lock_now(file: IO[bytes]) -> None:
        """Raises BlockingIOError if it is held."""
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
