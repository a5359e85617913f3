"""Loops that Numba compiles, on first use after an installation.

They are plain loops in a fixed order, so an hour's figures do not depend on how many hours are taken at once. Array
expressions and slice assignments are left out of them, since each takes Numba up to seconds to compile.

Numba compiles a loop again only when its own file changes. After editing a loop or a constant that another file's
loops use, delete the `*.nbi` files in `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """A division by zero gives infinity or NaN, as in NumPy. That also lets a loop use vector instructions."""
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function))
