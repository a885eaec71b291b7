"""The system calls that the data plane makes, straight through the C library. 64-bit Linux only.

`calls` is one array of words that holds the C structures, so that no call allocates.
"""

from __future__ import annotations

import errno
import platform
import time
from typing import Any

import numpy as np
from numba import types

from emulation.loops import loop

_int, _word = types.int32, types.int64
_clock_gettime: Any = types.ExternalFunction("clock_gettime", _int(_int, _word))
_sendto: Any = types.ExternalFunction("sendto", _word(_int, _word, _word, _int, _word, _int))
_recvmsg: Any = types.ExternalFunction("recvmsg", _word(_int, _word, _int))
_epoll_wait: Any = types.ExternalFunction("epoll_wait", _int(_int, _word, _int, _int))
_ppoll: Any = types.ExternalFunction("ppoll", _int(_word, _word, _word, _word))
_errno: Any = types.ExternalFunction("__errno_location", types.CPointer(_int)())

# Where each structure starts in `calls`, in words.
TIMESPEC, POLLFD, IOVEC, MSGHDR, CONTROL, SENDER, WORDS = 0, 2, 3, 5, 12, 16, 20
SOCKADDR_BYTES = 16
POLLIN, MSG_TRUNC = 1, 0x20
EVENT_INTS, EVENT_FD = (3, 1) if platform.machine() == "x86_64" else (4, 2)
"""x86-64 alone packs `struct epoll_event`."""
MONOTONIC, REALTIME = getattr(time, "CLOCK_MONOTONIC", 1), getattr(time, "CLOCK_REALTIME", 0)
EAGAIN, ENOMEM = errno.EAGAIN, errno.ENOMEM


def new_calls() -> Any:
    calls = np.zeros(WORDS, np.int64)
    base = calls.ctypes.data
    calls[MSGHDR : MSGHDR + 5] = base + SENDER * 8, 0, base + IOVEC * 8, 1, base + CONTROL * 8
    return calls


@loop
def address_of(array: Any) -> Any:
    return np.int64(array.ctypes.data)


@loop
def clock_s(calls: Any, clock: int) -> float:
    _clock_gettime(clock, address_of(calls) + TIMESPEC * 8)
    return calls[TIMESPEC] + calls[TIMESPEC + 1] * 1e-9


@loop
def clock_offset_s(calls: Any) -> float:
    """Real time less monotonic time. The kernel stamps packets in real time, which can be stepped."""
    offset_s, narrowest_s = 0.0, np.inf
    for _ in range(4):
        before_s = clock_s(calls, MONOTONIC)
        real_s = clock_s(calls, REALTIME)
        width_s = clock_s(calls, MONOTONIC) - before_s
        if width_s < narrowest_s:
            offset_s, narrowest_s = real_s - before_s - width_s / 2, width_s
    return offset_s


@loop
def send(fd: int, data: int, length: int, sockaddr: int) -> bool:
    """False if this process ran out of buffers. A link that is down loses the packet like any other."""
    sent = _sendto(fd, data, length, 0, sockaddr, SOCKADDR_BYTES if sockaddr else 0)
    return sent >= 0 or _errno()[0] not in (EAGAIN, ENOMEM)


@loop
def receive(calls: Any, fd: int, data: int, room: int) -> int:
    """The packet's length; negative if there was none, or it did not fit."""
    calls[IOVEC], calls[IOVEC + 1] = data, room
    calls[MSGHDR + 1], calls[MSGHDR + 5] = (WORDS - SENDER) * 8, (SENDER - CONTROL) * 8
    length = _recvmsg(fd, address_of(calls) + MSGHDR * 8, MSG_TRUNC)
    return length if length <= room else -1


@loop
def received_at_s(calls: Any) -> float:
    """The kernel's timestamp on the last packet received, in real time."""
    return calls[CONTROL + 2] + calls[CONTROL + 3] * 1e-9


@loop
def received_from(calls: Any) -> int:
    """The last UDP packet's IPv4 source address."""
    raw = calls[SENDER] >> 32
    return (raw & 0xFF) << 24 | (raw >> 8 & 0xFF) << 16 | (raw >> 16 & 0xFF) << 8 | raw >> 24 & 0xFF


@loop
def poll(epoll_fd: int, events: Any) -> int:
    """How many sockets are readable now."""
    return _epoll_wait(epoll_fd, address_of(events), len(events) // EVENT_INTS, 0)


@loop
def sleep_until_readable(calls: Any, fd: int, timeout_s: float) -> None:
    calls[POLLFD] = fd | POLLIN << 32
    calls[TIMESPEC], calls[TIMESPEC + 1] = int(timeout_s), int(timeout_s % 1 * 1e9)
    _ppoll(address_of(calls) + POLLFD * 8, 1, address_of(calls) + TIMESPEC * 8, 0)
