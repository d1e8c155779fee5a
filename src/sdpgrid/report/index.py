"""The page that leads to every report in a folder."""

import html
import re
import warnings
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from sdpgrid.exceptions import InputError, SdpgridWarning
from sdpgrid.names import readable
from sdpgrid.report import export, markup

FOLDER = "reports"
"""A report that is written to a folder of this name gets an index beside it."""
_NAME = "index.html"
_INDEX_MARK = '<meta name="generator" content="sdpgrid index">'
# The second is all that tells a report of version 0.1.0.
_REPORT_MARKS = ('<meta name="generator" content="sdpgrid report">', "<title>sdpgrid report")
# The marks, the title and the summary stand before the styles.
_HEAD_BYTES = 20_000


class Line(NamedTuple):
    """What the index says of one report."""

    name: str
    link: str
    scope: str
    summary: str


def refresh(folder: Path) -> None:
    """An index.html that is not ours stays. The report is safe by now, so a failure only warns."""
    path = folder / _NAME
    if (path.exists() or path.is_symlink()) and _INDEX_MARK not in _head(path):
        return
    lines = [line for page in sorted(folder.glob("*.htm*")) if (line := _line(page))]
    try:
        export.write(path, markup.environment().get_template(_NAME).render(lines=lines))
    except InputError as error:
        warnings.warn(f"the index of the reports is stale: {error}", SdpgridWarning, stacklevel=2)


def _line(page: Path) -> Line | None:
    head = _head(page)
    if page.suffix not in (".html", ".htm") or not any(mark in head for mark in _REPORT_MARKS):
        return None
    link = quote(page.name, errors="surrogateescape")
    return Line(readable(page.stem), link, _meta(head, "scope"), _meta(head, "description"))


def _head(page: Path) -> str:
    try:
        if page.is_file():
            with page.open("rb") as stream:
                return stream.read(_HEAD_BYTES).decode(errors="replace")
    except OSError:
        pass
    return ""


def _meta(head: str, name: str) -> str:
    found = re.search(rf'<meta name="{name}" content="([^"]*)">', head)
    return html.unescape(found[1]) if found else ""
