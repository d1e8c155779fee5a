"""Ties other processes to the life of this one, however it ends."""

import os
import signal
import sys
from contextlib import suppress


class Lifeline:
    """Should this process die before `release`, Linux kills the target. Elsewhere it does nothing.

    The kernel signals the owner of one end of a pipe when the other end closes, and any signal can
    be chosen. Unlike a death signal, this reaches a whole group, and outlasts the calling thread.
    """

    def __init__(self, target: int) -> None:
        """`target` is a process id, or minus that of a group's leader."""
        self._ends: tuple[int, ...] = ()
        if sys.platform == "linux":
            import fcntl

            self._ends = os.pipe()
            with suppress(OSError):
                for end in self._ends:
                    fcntl.fcntl(end, fcntl.F_SETOWN, target)
                    fcntl.fcntl(end, fcntl.F_SETSIG, signal.SIGKILL)
                    fcntl.fcntl(end, fcntl.F_SETFL, os.O_ASYNC)

    def release(self) -> None:
        if sys.platform == "linux":
            import fcntl

            for end in self._ends:
                fcntl.fcntl(end, fcntl.F_SETFL, 0)
        self.disown()

    def disown(self) -> None:
        """In a forked child: let go of the copy, so that only the parent's life counts."""
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)
