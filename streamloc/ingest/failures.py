"""Why a connection failed, and what to do about it."""

import errno
import socket
import ssl

from streamloc.errors import InputError

_UNPLUGGED = "the device is gone. Check its cable and power."
_IN_USE = "another program has the port open. Stop it first; it may be the streamloc service."
_NO_ROUTE = "there is no route to the host. Check the address and the network."
_BY_NUMBER = {
    errno.ECONNREFUSED: "the connection was refused. Check the host and port, and that the "
    "server runs and listens on that address.",
    errno.ECONNRESET: "the other end reset the connection. Check whether it expects TLS.",
    errno.EHOSTUNREACH: _NO_ROUTE,
    errno.ENETUNREACH: _NO_ROUTE,
    errno.ENOENT: "there is no such port. Plug the device in, and look in /dev/serial/by-id.",
    errno.EACCES: "permission was denied. Add this user to the port's group, usually 'dialout'.",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
    errno.EIO: _UNPLUGGED,
    errno.ENXIO: _UNPLUGGED,
    errno.ENODEV: _UNPLUGGED,
    errno.ENOTTY: "this is not a serial port. Check the path; `streamloc replay` reads files.",
    errno.EINVAL: "the port refuses these settings. Check baudrate, bytesize and parity.",
}


class LinkFailure(Exception):
    """A failure whose message already gives the cause and the mend."""


def explain(error: BaseException) -> str:
    if isinstance(error, LinkFailure | InputError):
        return str(error)
    # pyserial wraps the error that tells the cause.
    cause: BaseException | None = error
    while cause is not None:
        if known := _known(cause):
            return known
        cause = cause.__cause__ or cause.__context__
    return f"the connection failed ({type(error).__name__}: {error})."


def _known(error: BaseException) -> str | None:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the broker's certificate is not trusted ({error.verify_message}). Set ca_file to "
            "its authority, use the host name that it is made out to, and check this clock."
        )
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS failed ({error.reason or 'closed'}). Check that this port speaks TLS, and "
            "whether the broker wants a client certificate (cert_file and key_file)."
        )
    if isinstance(error, socket.gaierror):
        return "the host's name was not found. Check its spelling and this machine's DNS."
    if isinstance(error, TimeoutError):
        return "there was no answer in time. Check the host, the port and any firewall."
    if "multiple access" in str(error):  # pyserial cannot tell the two apart
        return "the device is gone, or another program reads the port. Check its cable and power."
    if "disconnected" in str(error):
        return _UNPLUGGED
    number = error.args[0] if error.args else None
    return _BY_NUMBER.get(number) if isinstance(number, int) else None
