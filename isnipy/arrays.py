"""Names for the kinds of array that the stages pass on."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Floating-point numbers."""
Indices: TypeAlias = NDArray[Any]
"""Integer positions or codes."""
Mask: TypeAlias = NDArray[Any]
"""Booleans."""


def frozen(array: Any) -> NDArray[Any]:
    """A read-only view of `array`."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
