"""The files that ship with the package."""

from pathlib import Path


def bundled_folder(name: str) -> Path:
    """The checkout's folder `bench` or `instances`, or the copy of it that a wheel carries."""
    package = Path(__file__).resolve().parent
    copy = package / "_bundled" / name
    return copy if copy.is_dir() else package.parents[1] / name
