"""Writing a file so that it holds its old content or the new, never a part of either."""

import errno
import os
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from sdpgrid.exceptions import InputError

DRAFTS = ".sdpgrid-*.part"
"""The names of unfinished files. Only a process that is killed leaves one behind."""


class WriteError(InputError, OSError):
    """A file could not be written. The message names it, and its old content is whole."""


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write bytes, or text as UTF-8 with its line ends as they are, and make missing folders."""
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    # A file in a folder's place gets a better error from the write than from mkdir.
    with _named(path), suppress(FileExistsError):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
    with staged(path) as stream:
        stream.write(content)


@contextmanager
def staged(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A stream whose content becomes `path` once all of it is on the disk.

    As with a plain write, a link is followed, an old file keeps its permissions, a read-only one
    is refused, and a new one obeys the umask.
    """
    with _named(path):
        try:
            old = os.stat(path)
        except FileNotFoundError:
            old = None
        if old and not stat.S_ISREG(old.st_mode):
            # A pipe or a device must not be replaced, and a folder gives the right error.
            with open(path, "wb") as stream:
                yield stream
            return
        if old and not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        target = Path(os.path.realpath(path))
        draft = target.with_name(DRAFTS.replace("*", uuid.uuid4().hex))
        try:
            with open(draft, "xb") as stream:
                if old:
                    _inherit(draft, old)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
        sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    """A new name is durable only once its folder is. Windows cannot open one."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _inherit(draft: Path, old: os.stat_result) -> None:
    """Only root may give a file away, and some file systems have neither owners nor modes."""
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


@contextmanager
def _named(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        failure = WriteError(f"cannot write {path}: {error.strerror or error}")
        failure.errno = error.errno
        raise failure from None
