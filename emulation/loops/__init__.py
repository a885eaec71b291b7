"""The compiled hot loops and their record layouts.

They share one folder because the compilation cache is keyed on a folder's source. They allocate
nothing, and without reference counting it is free to pass their tables around.
"""

from typing import Any

import numba

from emulation.jit import compiled

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

entry = compiled(**_OPTIONS)
"""For a function that Python calls."""
loop: Any = numba.njit(**_OPTIONS, **_NO_WRAPPERS)
"""For one that only compiled code calls. Leaving out the wrappers halves the time to compile."""
