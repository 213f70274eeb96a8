"""How kernels are compiled: each by itself, when first needed, for the types that it declares.

A kernel is a function that Numba compiles. Other kernels can call it, and so can Python unless its
name is private. Compiling one does not compile those that it calls, so several processes can share
the work. A kernel borrows its arguments, and must not return a view of one.
"""

import inspect
import shutil
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types

from . import cache, internals

# Contiguous arrays. A kernel only reads the first four kinds, and may write to the others.
Vector = Annotated[np.ndarray, types.Array(types.float64, 1, "C", readonly=True)]
Matrix = Annotated[np.ndarray, types.Array(types.float64, 2, "C", readonly=True)]
Cube = Annotated[np.ndarray, types.Array(types.float64, 3, "C", readonly=True)]
Index = Annotated[np.ndarray, types.Array(types.int64, 1, "C", readonly=True)]
OutVector = Annotated[np.ndarray, types.float64[::1]]
OutMatrix = Annotated[np.ndarray, types.float64[:, ::1]]
OutCube = Annotated[np.ndarray, types.float64[:, :, ::1]]
OutIndex = Annotated[np.ndarray, types.int64[::1]]
OutIndexMatrix = Annotated[np.ndarray, types.int64[:, ::1]]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.none}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", **internals.LEAN_OPTIONS}
# What to tell the user, and the seconds to expect, for the modules that only some fits need.
_OTHER_JOBS = {
    "grids": ("quadrature", 8),
    "grid_draws": ("quadrature", 8),
    "periodogram": ("the search for periods", 5),
    "loaded": ("responses and own variation", 8),
    "effect_smoother": ("random effects", 3),
    "student": ("Student-t noise", 3),
}
_loading = threading.RLock()


def _numba_type(hint: Any) -> Any:
    """The Numba type of a scalar, of one of the arrays above, or of a tuple of those."""
    if get_origin(hint) is Annotated:
        return get_args(hint)[1]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(item) for item in get_args(hint)])
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([_numba_type(item) for item in fields], hint)
    return _SCALARS[hint]


def _globals_used(function: Callable[..., Any]) -> list[object]:
    """What a function names in its own module, or in a module of this package that it imports."""
    names = function.__code__.co_names
    used = [function.__globals__.get(name) for name in names]
    modules = [m for m in used if inspect.ismodule(m) and m.__name__.startswith(__package__)]
    return used + [vars(module).get(name) for module in modules for name in names]


class Kernel:
    """A function with annotated arguments, which is compiled or loaded when it is first called."""

    def __init__(self, function: Callable[..., Any], reorder: bool) -> None:
        update_wrapper(self, function)
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}"
        self.flags = {"contract", "reassoc"} if reorder else {"contract"}
        self.slot = internals.Slot(self.name)
        self.dispatcher: Any = None
        self.is_ready = False

        def typer(*arguments: Any) -> Any:
            return self.signature

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        internals.make_callable(self, typer, self._emit_call)

    def __call__(self, *arguments: Any) -> Any:
        if not self.is_ready:
            self.prepare()
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.function.__name__

    @cached_property
    def signature(self) -> Any:
        hints = get_type_hints(self.function, include_extras=True)
        return _numba_type(hints.pop("return"))(*map(_numba_type, hints.values()))

    def _emit_call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if internals.indirect_calls_work():
            return self.slot.emit_call(context, builder, signature, arguments)
        linked = numba.njit(self.signature, fastmath=self.flags, **_OPTIONS)(self.function)
        emit = context.get_function(numba.typeof(linked), signature)
        return emit(builder, arguments)

    def with_callees(self) -> list["Kernel"]:
        """This kernel and all that it calls, directly or not."""
        kernels, pending = [self], [self.function]
        while pending:
            for used in _globals_used(pending.pop()):
                if isinstance(used, Kernel) and used not in kernels:
                    kernels.append(used)
                    pending.append(used.function)
                elif helper := getattr(used, "py_func", None):  # one that is inlined
                    pending.append(helper)
        return kernels

    def prepare(self) -> None:
        """Make this kernel callable. What another process is compiling is left until last."""
        with _loading:
            kernels = self.with_callees()
            for wait in (False, True):
                for one in kernels:
                    one.load(wait)
            self.is_ready = True

    @property
    def folder(self) -> Path | None:
        shared = cache.kernel_folder()
        return None if shared is None else shared / self.name

    @property
    def is_cached(self) -> bool:
        return self.folder is not None and (self.folder / "complete").exists()

    def load(self, wait: bool) -> None:
        """Load or compile this kernel alone, unless that means to ``wait`` and we may not."""
        if self.dispatcher is not None:
            return
        if numba.config.DISABLE_JIT:
            self.dispatcher = self.function
        elif self.is_cached:
            self._compile()
        else:
            cache.announce(*_OTHER_JOBS.get(self.name.split(".")[-2], cache.MAIN_JOB))
            with cache.locked(self.folder, wait) as is_ours:
                if is_ours:
                    self._compile()

    def _compile(self) -> None:
        try:
            dispatcher = self._dispatcher(self.folder)
        except numba.NumbaError:
            raise
        except Exception:  # a damaged file or a full disk can fail in any way
            if self.folder is not None:
                shutil.rmtree(self.folder, ignore_errors=True)
            dispatcher = self._dispatcher(None)
        self.slot.fill(dispatcher)
        self.dispatcher = dispatcher

    def _dispatcher(self, folder: Path | None) -> Any:
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or "")
        try:
            options: dict[str, Any] = _OPTIONS | {
                "fastmath": self.flags,
                "cache": folder is not None,
            }
            if self.function.__name__.startswith("_"):  # only other kernels call it
                options |= internals.NO_PYTHON_ENTRY
            dispatcher = numba.njit(nogil=True, **options)(self.function)
        finally:
            numba.config.CACHE_DIR = usual
        if folder is not None and self.is_cached:
            internals.load_cached(dispatcher, self.signature)
        dispatcher.compile(self.signature)
        dispatcher.disable_compile()
        if folder is not None and not self.is_cached:
            with suppress(OSError):
                (folder / "complete").touch()
        return dispatcher


def kernel(function: Callable[..., Any]) -> Kernel:
    """Decorator for a `Kernel`."""
    return Kernel(function, reorder=False)


def summing_kernel(function: Callable[..., Any]) -> Kernel:
    """Decorator for a `Kernel` whose sums may be reordered, so that they can be vectorised."""
    return Kernel(function, reorder=True)


# Decorator for a helper of kernels, whose code is copied into each.
inline = numba.njit(
    forceinline=True, fastmath={"contract"}, **_OPTIONS, **internals.NO_PYTHON_ENTRY
)
