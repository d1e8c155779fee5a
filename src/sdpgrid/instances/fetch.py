"""Filling the cache from a collection's home, a mirror or a local folder."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pooch

from sdpgrid.exceptions import InputError, suggestion
from sdpgrid.formats.atomic import WriteError, write_whole
from sdpgrid.formats.files import COMPRESSIONS, naming, read_bytes
from sdpgrid.instances import catalogue
from sdpgrid.instances.catalogue import Entry

CACHED, FETCHED, ABSENT, FAILED = "already cached", "fetched", "not at the source", "failed"

_TIMEOUT_SECONDS = 30
_NOT_FOUND = 404
# After this many files in a row without an answer, the rest would only wait for theirs too.
_MAX_SILENCES = 3
_CHUNK = 1 << 16


class Outcome(NamedTuple):
    """What became of one entry: CACHED, FETCHED, ABSENT, or FAILED with a reason."""

    entry: Entry
    state: str
    reason: str = ""


class _NoAnswer(InputError):
    """The server could not be reached, or stopped half way."""


def select(collection: str, patterns: Sequence[str]) -> list[Entry]:
    """The entries whose name matches a pattern; all of them if there is none."""
    entries = catalogue.entries(collection)
    for pattern in patterns:
        if not any(fnmatchcase(entry.name, pattern) for entry in entries):
            advice = suggestion(pattern, (entry.name for entry in entries))
            raise InputError(f"no name in {collection} matches {pattern!r}; {advice}")
    return [e for e in entries if any(fnmatchcase(e.name, p) for p in patterns or ["*"])]


def fetch(entries: Sequence[Entry], source: str | None = None) -> Iterator[Outcome]:
    """Cache each entry in turn. Only a complete file with the right checksum gets there."""
    folder = _local_folder(source) if source is not None else None
    silences = 0
    for entry in entries:
        if catalogue.cached_path(entry):
            yield Outcome(entry, CACHED)
            continue
        url = source or catalogue.COLLECTIONS[entry.collection]
        try:
            content = _copy(entry, folder) if folder else _download(entry, url)
            outcome, silences = _store(entry, content), 0
        except WriteError:
            raise  # The next file would fare no better.
        except InputError as error:
            silences = silences + 1 if isinstance(error, _NoAnswer) else 0
            if silences == _MAX_SILENCES:
                raise InputError(
                    f"{error}; check the network, or give a mirror or a folder with --from"
                ) from None
            outcome = Outcome(entry, FAILED, str(error))
        yield outcome


def _local_folder(source: str) -> Path | None:
    if source.lower().startswith(("http://", "https://")):
        return None
    is_url = source.lower().startswith("file://")
    folder = Path(url2pathname(urlsplit(source).path) if is_url else source).expanduser()
    if not folder.is_dir():
        raise InputError(f"{source} is neither a folder nor an http(s) URL")
    return folder


def _places(entry: Entry) -> list[str]:
    """As at the collection's home, or else without its folders or its compression."""
    places = entry.path, entry.path.rpartition("/")[2], entry.file_name
    return list(dict.fromkeys(filter(None, places)))


def _read(entry: Entry, path: Path) -> bytes:
    return path.read_bytes() if entry.git_blob else read_bytes(path)


def _copy(entry: Entry, folder: Path) -> bytes | None:
    # A clone of the collection's repository keeps its files in data/.
    for root, place, suffix in product(("", "data"), _places(entry), ("", *COMPRESSIONS)):
        if (path := folder / root / (place + suffix)).is_file():
            with naming(path):
                return _read(entry, path)
    return None


def _download(entry: Entry, base: str) -> bytes | None:
    found = (_download_from(entry, base, place) for place in _places(entry))
    return next((content for content in found if content is not None), None)


def _download_from(entry: Entry, base: str, place: str) -> bytes | None:
    url = f"{base.rstrip('/')}/{place}"
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=_CHUNK)
    with TemporaryDirectory() as scratch:
        path = Path(scratch, entry.file_name)
        try:
            downloader(url, str(path), None)
        except (OSError, ValueError) as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            if status == _NOT_FOUND:
                return None
            if status:
                raise InputError(f"the server answered with HTTP {status}") from None
            raise _NoAnswer(f"no complete answer from {base} ({type(error).__name__})") from None
        return _read(entry, path)


def _store(entry: Entry, content: bytes | None) -> Outcome:
    if content is None:
        return Outcome(entry, ABSENT)
    if not entry.matches(content):
        content = content.replace(b"\r\n", b"\n")
    if not entry.matches(content):
        return Outcome(entry, FAILED, "its checksum is not the catalogue's, so it was not kept")
    write_whole(catalogue.cache_folder(entry.collection) / entry.file_name, content)
    return Outcome(entry, FETCHED)
