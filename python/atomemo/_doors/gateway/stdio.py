"""Telling a client from a script, at the door over standard input and output."""

import os
import select
import stat
import sys

LEAVING_SECONDS = 1.0
"""What calls get to finish once a client has closed the input. Clients kill a server that takes two."""


def is_script(input_descriptor: int) -> bool:
    """Whether the input was written before anyone could read a reply, so that its end does not mean that they left."""
    if sys.platform == "win32":
        return not stat.S_ISFIFO(os.fstat(input_descriptor).st_mode)
    import fcntl
    import termios

    if stat.S_ISREG(os.fstat(input_descriptor).st_mode):
        return True
    poll = select.poll()
    poll.register(input_descriptor, select.POLLIN)
    events = sum(events for _, events in poll.poll(0))
    if events & select.POLLHUP or not events:
        return bool(events)
    try:
        unread_bytes = int.from_bytes(fcntl.ioctl(input_descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
    except OSError:
        return False
    return unread_bytes >= 2 * select.PIPE_BUF  # Its writer waits for room, and no handshake is so long.
