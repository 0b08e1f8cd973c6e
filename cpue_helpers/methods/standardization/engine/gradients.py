"""The derivatives of some estimates by a model's coefficients: a row for each estimate.

With many time steps, and a field or many trips, the whole matrix would fill the memory. It is then kept as a product.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from cpue_helpers.core.threads import stop_if_cancelled

_VALUES_AT_ONCE = 4_000_000  # of a dense array of estimates by coefficients
_FEWEST_AT_ONCE = 16  # estimates. With fewer, a solve waits on the memory.


@dataclass(frozen=True, eq=False)
class Factored:
    """The matrix `left @ right`. Like an array, it has slices of rows, sums, differences and matrix products."""

    left: np.ndarray
    right: sparse.csr_array
    covariances: dict[Any, np.ndarray] = field(default_factory=dict)  # those already found, by fit

    __array_ufunc__ = None  # so that an array leaves `array @ factored` to this class

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self.left[rows] @ self.right

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        return self.left @ (self.right @ other)

    def __rmatmul__(self, other: np.ndarray) -> Any:
        return other @ self.left @ self.right if other.ndim == 1 else Factored(other @ self.left, self.right)

    def __neg__(self) -> "Factored":
        return Factored(-self.left, self.right)

    def __add__(self, other: Any) -> "Factored":
        """A number or a vector is added to every row."""
        if not isinstance(other, Factored):
            row = np.broadcast_to(other, (1, self.shape[1]))
            other = Factored(np.ones((self.shape[0], 1)), sparse.csr_array(row))
        return Factored(np.hstack([self.left, other.left]), sparse.vstack([self.right, other.right], format="csr"))

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Factored":
        return self + -other


Gradient: TypeAlias = np.ndarray | Factored


def product(left: np.ndarray, right: sparse.csr_array) -> Gradient:
    """`left @ right`, as an array unless that would be large."""
    return left @ right if len(left) * right.shape[1] <= _VALUES_AT_ONCE else Factored(left, right)


def batches(n_estimates: int, size: int) -> Iterator[slice]:
    """The estimates, a few at a time, for work that needs `size` values for each."""
    at_once = max(_VALUES_AT_ONCE // max(size, 1), _FEWEST_AT_ONCE)
    for start in range(0, n_estimates, at_once):
        stop_if_cancelled()
        yield slice(start, start + at_once)
