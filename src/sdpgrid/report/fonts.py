"""Installed fonts for the characters that Matplotlib's own font lacks."""

import logging
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"
# These have every character, but only as a box that names its script.
_PLACEHOLDERS = ("lastresort", "adobeblank")
_MOST_NAMED = 8


class Lettering(NamedTuple):
    """How some texts can be drawn."""

    families: list[str]
    """The usual font, and then those that fill its gaps."""
    missing: list[str]
    """The characters that no font has."""

    def spelled(self, text: str) -> str:
        """With code points for what is missing, since boxes would make all names look alike."""
        return text.translate({ord(x): f"[{_code_point(x)}]" for x in self.missing})

    def warning(self) -> str:
        shown = ", ".join(f"{x} ({_code_point(x)})" for x in self.missing[:_MOST_NAMED])
        more = len(self.missing) - _MOST_NAMED
        return (
            f"no installed font that Matplotlib can use draws {shown}"
            f"{f' and {more} more' if more > 0 else ''}. PDF and PNG figures show their code "
            "points, and the page and SVG figures leave them to the viewer's fonts. Install a "
            "font that has them, such as Noto Sans CJK or Symbola"
        )


@contextmanager
def quietly() -> Iterator[None]:
    """Without Matplotlib's complaint for each missing glyph, and each font that has no bold."""
    logger = logging.getLogger(font_manager.__name__)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            warnings.filterwarnings("ignore", "Matplotlib currently does not support")
            yield
    finally:
        logger.setLevel(level)


@quietly()
def lettering(texts: Iterable[str]) -> Lettering:
    wanted = [x for x in dict.fromkeys("".join(texts)) if not x.isascii() and _has_a_shape(x)]
    families, candidates = [], _families()
    while wanted and (family := next(candidates, None)):
        drawn = _characters(family)
        if family == _USUAL or any(ord(x) in drawn for x in wanted):
            families.append(family)
            wanted = [x for x in wanted if ord(x) not in drawn]
    return Lettering(families or [_USUAL], wanted)


def _has_a_shape(character: str) -> bool:
    """Joiners and variation selectors, which emoji hold, only modify their neighbours."""
    return unicodedata.category(character) != "Cf" and not "\ufe00" <= character <= "\ufe0f"


def _code_point(character: str) -> str:
    return f"U+{ord(character):04X}"


def _families() -> Iterator[str]:
    """The system is searched only once the usual font has fallen short."""
    yield _USUAL
    yield from _installed()


@cache
def _installed() -> list[str]:
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and never sees one that is installed later.
    for path in sorted(set(font_manager.findSystemFonts()) - {x.fname for x in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    names = {font.name for font in manager.ttflist}
    real = (x for x in names if not any(y in x.lower().replace(" ", "") for y in _PLACEHOLDERS))
    return sorted(real, key=lambda name: ("Sans" not in name, "Mono" in name, name))


@cache
def _characters(family: str) -> frozenset[int]:
    """None for a font that cannot be drawn, such as one of colour bitmaps."""
    try:
        properties = font_manager.FontProperties(family=[family])
        font = FT2Font(font_manager.findfont(properties, fallback_to_default=False))
    except (OSError, RuntimeError, ValueError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
