"""Collections of other people's problems: sizes, reference values, checksums and the cache."""

import csv
import hashlib
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sdpgrid.bundled import bundled_folder
from sdpgrid.exceptions import InputError
from sdpgrid.formats.files import PathLike, read_bytes

# Each collection's home, pinned to the commit whose checksums are catalogued.
COLLECTIONS = {
    "sdplib": (
        "https://raw.githubusercontent.com/vsdp/SDPLIB/"
        "fa11b45c1d8c896a6abad2648d5dad46d8ecefaa/data/"
    ),
    "dimacs": (
        "https://raw.githubusercontent.com/vsdp/DIMACS/"
        "a1a14d10e2e75c7243440bdf140db27d8db6b1ce/data/"
    ),
    "kocvara": (
        "https://raw.githubusercontent.com/vsdp/SPARSE_SDP/"
        "e3e5b2dc462ae0f4e9093f31829b0d1a89c4e6ab/data/"
    ),
}
CACHE_VARIABLE = "SDPGRID_CACHE"


@dataclass(frozen=True)
class Entry:
    """What is known of one problem of a collection without its file."""

    name: str
    m: int
    n: int
    reference: float | None
    """val(P). None if it is not finite, or not known to enough digits."""
    expected_status: str | None
    """ "optimal", "infeasible" or "unbounded". None if the sources disagree."""
    note: str
    """Says where the published value is wrong or doubtful."""
    sha256: str
    """Of the decompressed content."""
    collection: str = "sdplib"
    path: str = ""
    """Under the collection's home, unless it is NAME.dat-s."""
    git_blob: str = ""
    """Stands in for a missing `sha256`: Git's hash of the file as published, still compressed."""

    @property
    def file_name(self) -> str:
        """In the cache."""
        name = self.path.rpartition("/")[2] or f"{self.name}.dat-s"
        return name if self.git_blob else name.removesuffix(".gz")

    def matches(self, content: bytes) -> bool:
        if self.git_blob:
            return _git_blob(content) == self.git_blob
        return checksum(content) == self.sha256


def entries(collection: str = "sdplib") -> list[Entry]:
    if collection not in COLLECTIONS:
        raise InputError(
            f"there is no collection {collection!r}; choose from {', '.join(COLLECTIONS)}"
        )
    return list(_read_catalogue(collection))


@cache
def _read_catalogue(collection: str) -> tuple[Entry, ...]:
    path = bundled_folder("instances") / f"{collection}.csv"
    return tuple(
        Entry(
            name=row["name"],
            m=int(row["m"]),
            n=int(row["n"]),
            reference=float(row["reference"]) if row["reference"] else None,
            expected_status=row["status"] or None,
            note=row["note"],
            sha256=row["sha256"],
            collection=collection,
            path=row.get("path", ""),
            git_blob=row.get("git_blob", ""),
        )
        for row in csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    )


def entry_for_file(path: PathLike) -> Entry | None:
    """The entry with this file's content, whatever its name, compression or line ends."""
    if not os.path.isfile(path):  # A pipe cannot be read again.
        return None
    try:
        content, blob = read_bytes(path), _git_blob(Path(path).read_bytes())
    except (InputError, OSError):
        return None
    # Git on Windows and FTP in text mode turn LF into CRLF.
    digests = {checksum(content), checksum(content.replace(b"\r\n", b"\n"))}
    known = (entry for collection in COLLECTIONS for entry in entries(collection))
    return next(
        (entry for entry in known if entry.sha256 in digests or entry.git_blob == blob), None
    )


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _git_blob(content: bytes) -> str:
    digest = hashlib.sha1(b"blob %d\0" % len(content), usedforsecurity=False)
    digest.update(content)
    return digest.hexdigest()


def cache_folder(collection: str) -> Path:
    if folder := os.environ.get(CACHE_VARIABLE):
        return Path(folder).expanduser() / collection
    import pooch

    return Path(pooch.os_cache("sdpgrid")) / collection


def cached_path(entry: Entry) -> Path | None:
    """The entry's file, if it is in the cache and intact. Never downloads."""
    path = cache_folder(entry.collection) / entry.file_name
    return path if path.is_file() and entry.matches(path.read_bytes()) else None
