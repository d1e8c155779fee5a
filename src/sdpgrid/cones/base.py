"""What every cone provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from sdpgrid.linalg.arrays import Indices, Sparse


class Embedding(NamedTuple):
    """A linear map E to symmetric matrices, with E(s) PSD exactly when s lies in the cone.

    E(s) holds (values @ s)[p] at (rows[p], columns[p]). These positions lie in the upper triangle,
    sorted by row and then column, and `values` is a CSR array (positions, size).
    """

    order: int
    rows: Indices
    columns: Indices
    values: Sparse


class Cone(ABC):
    """A cone that is its own dual, so it is both {s: E(s) is PSD} and {E*(Z): Z is PSD}."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of s."""

    @abstractmethod
    def embedding(self) -> Embedding: ...
