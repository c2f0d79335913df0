"""Array types, and the guard that keeps results immutable."""

from typing import TypeAlias

import numpy as np

# The names tell the reader what an array holds: numpy's stubs cannot follow shapes through reductions.
Floats: TypeAlias = np.ndarray
Ints: TypeAlias = np.ndarray
Mask: TypeAlias = np.ndarray
Texts: TypeAlias = np.ndarray


class ReadOnlyArrays:
    """Base of frozen dataclasses: their array fields refuse writes too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False


def batches(count: int, width: int, elements: int = 1_000_000) -> list[slice]:
    """Slices of range(count) small enough that `width` numbers for each item stay in cache-sized arrays."""
    size = max(1, elements // max(1, width))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def last_observed(observed: Mask) -> Ints:
    """For each row, the number of visits up to and including the last observed one (Tang's s_i)."""
    return (observed * np.arange(1, observed.shape[1] + 1)).max(axis=1)


def exceeding(counts: Floats) -> Floats:
    """For each row of whole numbers, how many exceed 0, 1, 2 and so on."""
    width = int(counts.max()) + 1
    cells = (counts + width * np.arange(len(counts))[:, None]).astype(np.intp)
    return counts.shape[1] - np.bincount(cells.ravel(), minlength=len(counts) * width).reshape(-1, width).cumsum(axis=1)
