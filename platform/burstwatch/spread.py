"""Work that may be done in other processes: in this one by the built-in `map`, or on a cluster by a flow's own."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

# Gives the results in order, and takes items only a little ahead of them. The function and the items must pickle.
Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def batched(items: Iterable[T], size: int) -> Iterator[list[T]]:
    rest = iter(items)
    while batch := list(islice(rest, size)):
        yield batch
