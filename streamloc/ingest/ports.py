"""Having a serial port to ourselves. Two readers would each get some of the bytes."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import serial

from streamloc.ingest.addresses import Port
from streamloc.ingest.failures import LinkFailure

_LOOK_SECONDS = 2.0


@contextmanager
def open_port(port: Port, timeout: float) -> Iterator[Any]:
    options = dict(port.settings, timeout=timeout, exclusive=True)
    if not port.device.startswith("rfc2217://"):  # which has no write timeout
        options["write_timeout"] = 5.0
    with serial.serial_for_url(port.device, **options) as opened, _barred_to_others(opened):
        yield opened


@contextmanager
def _barred_to_others(opened: Any) -> Iterator[None]:
    """pyserial's lock binds only those who ask for it. Windows never shares a port."""
    if sys.platform == "win32" or not hasattr(opened, "fd"):
        yield
        return
    import fcntl
    import termios

    fcntl.ioctl(opened.fd, termios.TIOCEXCL)
    try:
        yield
    finally:
        with suppress(OSError):  # unplugged
            fcntl.ioctl(opened.fd, termios.TIOCNXCL)


class Rivals:
    """Finds the readers that the kernel lets in all the same: root, and whoever came first.

    It sees the processes that Linux shows to this user, and elsewhere none.
    """

    def __init__(self, opened: Any) -> None:
        self._descriptor = getattr(opened, "fd", None)
        self._next_look = 0.0

    def check(self) -> None:
        """Raises LinkFailure if there is one. Cheap to call often."""
        if self._descriptor is None or time.monotonic() < self._next_look:
            return
        device = _target(f"/proc/self/fd/{self._descriptor}")
        for process in Path("/proc").glob("[0-9]*") if device else ():
            if process.name != str(os.getpid()) and _reads(process, device):
                name = Path(_target(f"{process}/exe")).name
                raise LinkFailure(
                    f"another program has the port open ({name}, process {process.name}), which "
                    "would tear the readings. Stop it."
                )
        self._next_look = time.monotonic() + _LOOK_SECONDS


def _reads(process: Path, device: str) -> bool:
    try:
        links = [f"{process}/fd/{name}" for name in os.listdir(process / "fd")]
        targets = [_target(link) for link in links]
        if any(target.endswith("/ptmx") for target in targets):
            return False  # the far end of a pty, such as socat, which holds both ends open
        ours = (link for link, target in zip(links, targets, strict=True) if target == device)
        return any(os.lstat(link).st_mode & 0o400 for link in ours)  # opened for reading
    except OSError:  # it has ended, or is not ours to see
        return False


def _target(link: str) -> str:
    try:
        return os.readlink(link)
    except OSError:
        return ""
