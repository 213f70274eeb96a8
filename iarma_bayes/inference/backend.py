"""nutpie, imported without ArviZ, which it needs only for results that we do not ask of it.

ArviZ would bring Matplotlib, and add a sixth to the time of a short fit.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any


class _Deferred(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        _withdraw()
        return getattr(import_module("arviz"), name)


def _withdraw() -> None:
    if isinstance(sys.modules.get("arviz"), _Deferred):
        del sys.modules["arviz"]


sys.modules.setdefault("arviz", _Deferred("arviz"))
try:
    from nutpie import sample
    from nutpie.compile_pymc import CompiledPyMCModel
finally:
    _withdraw()

__all__ = ["CompiledPyMCModel", "sample"]
