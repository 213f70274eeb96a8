"""Every use of a private part of Numba, llvmlite or nutpie.

Each saves seconds of compiling or of start-up, and none is needed for a right answer:

* Calls between kernels use a function pointer. Numba would otherwise optimise the callee again
  inside every caller. If `indirect_calls_work` fails, calls are linked in the usual way.
* The sampler's machine code is stored, and given to nutpie's extension module, so that later
  runs import neither PyMC nor ArviZ's plots. If `sampler_shortcut_works` fails, ``pm.sample``
  compiles and samples the same model.

pyproject.toml caps the versions of these libraries at those that were tested.
"""

import ctypes
import importlib.util
import pickle
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, type_callable

LEAN_OPTIONS = {"no_cfunc_wrapper": True}  # leaves out code that nothing would call
NO_PYTHON_ENTRY = {"no_cpython_wrapper": True}


def processor() -> tuple[str, str]:
    """The name and the features of the CPU that Numba compiles for."""
    name = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return name, f"{features} {numba.config.ENABLE_AVX}"


def load_cached(dispatcher: Any, signature: Any) -> None:
    """Load a function from its cache, if it is there. If this fails, ``compile`` does it.

    ``compile`` first imports all of Numba's compiler, which takes a sixth of a short fit's time.
    """
    with suppress(AttributeError, ImportError, TypeError):
        from numba.core.runtime import rtsys

        rtsys.initialize(dispatcher.targetctx)
        if result := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            dispatcher.add_overload(result)


class Slot:
    """A named place for the address of a compiled function, which may be filled in later."""

    def __init__(self, name: str) -> None:
        self.name, self.address = name, ctypes.c_void_p()
        llvmlite.binding.add_symbol(name, ctypes.addressof(self.address))

    def fill(self, dispatcher: Any) -> None:
        try:
            [result] = dispatcher.overloads.values()
            address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        except AttributeError:  # then the self-test fails too, and no code reads the slot
            return
        self.address.value = address

    def emit_call(self, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        """Generate the code that calls the function whose address is here."""
        from numba.core import cgutils

        convention = context.call_conv
        pointer = convention.get_function_type(signature.return_type, signature.args).as_pointer()
        if self.name not in builder.module.globals:
            ir.GlobalVariable(builder.module, pointer, self.name)
        function = builder.load(builder.module.globals[self.name])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, function)):
            convention.return_user_exc(builder, RuntimeError, (f"{self.name} is not loaded",))
        arguments = [
            _borrowed(context, builder, *pair)
            for pair in zip(signature.args, arguments, strict=True)
        ]
        status, result = convention.call_function(
            builder, function, signature.return_type, signature.args, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An argument whose arrays have no owner, so that the callee counts no references to them.

    Counting would add a third to the time of a short series' gradient.
    """
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    for k, item in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        inner = _borrowed(context, builder, item, builder.extract_value(value, k))
        value = builder.insert_value(value, inner, k)
    return value


def make_callable(target: Callable[..., Any], typer: Callable[..., Any], emit: Any) -> None:
    """Let compiled code call ``target``, with the signature from ``typer`` and code by ``emit``."""
    type_callable(target)(lambda context: typer)
    lower_builtin(target, types.VarArg(types.Any))(emit)


@cache
def indirect_calls_work() -> bool:
    """Self-test: one compiled function calls another through a `Slot`."""
    signature = types.float64(types.float64[::1])

    def first(x: np.ndarray) -> float:
        return x[0]

    try:
        make_callable(first, lambda x: signature, _TEST_SLOT.emit_call)
        _TEST_SLOT.fill(callee := numba.njit(signature, **LEAN_OPTIONS)(first))
        caller = numba.njit(signature, **LEAN_OPTIONS)(lambda x: first(x))
        return caller(np.full(1, 3.0)) == callee(np.full(1, 3.0))
    except Exception:  # a changed library can fail in any way
        return False


_TEST_SLOT = Slot("iarma_bayes.self_test")


@intrinsic
def widest_vectors(context: Any) -> Any:
    """Let the calling kernel use 512-bit vectors if the processor has them; LLVM prefers 256."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(builder.function.attributes, set):  # llvmlite's own add refuses this one
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


class Callback(NamedTuple):
    """The address of a C function, and the object that keeps its code in memory."""

    address: int
    owner: object


def machine_code(function: Any) -> bytes | None:
    """A Numba ``cfunc`` as bytes, or None if another process could not use it."""
    try:
        library = function._library
        if library.has_dynamic_globals:
            return None
        return pickle.dumps((function.native_name, library.serialize_using_object_code()))
    except AttributeError:
        return None


def restore(stored: bytes) -> Callback:
    """The function that `machine_code` stored."""
    from numba.core.codegen import JITCPUCodegen
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    name, code = pickle.loads(stored)
    rtsys.initialize(cpu_target.target_context)  # the code allocates its arrays through this
    # An engine of its own, since code from different processes can use the same symbol names.
    library = JITCPUCodegen("iarma_bayes").unserialize_library(code)
    return Callback(library.get_pointer_to_function(name), library)


def _nutpie_library() -> Any:
    """nutpie's extension module. Its Python package imports all of ArviZ, and so Matplotlib."""
    if "nutpie._lib" not in sys.modules:
        package: Any = importlib.util.find_spec("nutpie")
        spec: Any = PathFinder.find_spec("nutpie._lib", package.submodule_search_locations)
        sys.modules[spec.name] = library = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(library)
    return sys.modules["nutpie._lib"]


class NutsTarget(NamedTuple):
    """A density of ``size`` coordinates, of which the first ``kept`` are recorded.

    ``logp`` gives the log density and its gradient, and ``expand`` copies out a draw.
    The two callbacks get a table with the address, the rows and the columns of each of the
    ``arrays``. ``start`` turns a seed into a chain's first point.
    """

    logp: Callback
    expand: Callback
    arrays: Sequence[np.ndarray]
    size: int
    kept: int
    start: Callable[[int], np.ndarray]


def run_nutpie(
    target: NutsTarget,
    options: Mapping[str, float],
    seed: int,
    cores: int,
    progress: Callable[[list[Any]], None] | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The points (chain, draw, kept) after warm-up, and the statistics under ArviZ's names."""
    import pyarrow

    nutpie = _nutpie_library()
    table = np.array([(a.ctypes.data, *(*a.shape, 1)[:2]) for a in target.arrays], np.int64)
    owner = target, table  # which nutpie keeps alive
    sizes: dict[str, int] = {}  # of the dimensions, which nutpie fills in
    model = nutpie.PyMcModel(
        nutpie.LogpFunc(target.logp.address, table.ctypes.data, owner),
        nutpie.ExpandFunc(
            target.size, target.kept, target.expand.address, table.ctypes.data, owner
        ),
        nutpie.PyVariable.new_variables(["point"], ["float64"], [(target.kept,)], sizes, {}),
        target.size,
        sizes,
        {},
        target.start,
        None,
    )
    settings = nutpie.PyNutsSettings.Diag(seed)
    settings.update(options)
    reporting = nutpie.ProgressType.none(), progress, 100
    sampler = nutpie.PySampler.from_pymc(
        settings, cores, model, *reporting, nutpie.PyStorage.arrow()
    )
    try:
        sampler.wait(None)
    except KeyboardInterrupt:
        sampler.abort()
        raise
    draws, stats = (
        [pyarrow.record_batch(chain)[int(options["num_tune"]) :] for chain in part]
        for part in sampler.take_results().get_arrow_trace()
    )
    points = np.stack(
        [np.asarray(chain["point"].flatten()).reshape(-1, target.kept) for chain in draws]
    )
    names = "diverging", "depth", "n_steps", "step_size", "energy", "logp", "mean_tree_accept"
    columns = {name: name for name in names} | {"reached_max_treedepth": "maxdepth_reached"}
    return points, {
        name: np.stack([np.asarray(chain[column]) for chain in stats])
        for name, column in columns.items()
    }


_COUNT, _ADDRESS = ctypes.c_int64, ctypes.c_void_p


@cache
def sampler_shortcut_works() -> bool:
    """Self-test: `run_nutpie` samples a standard normal."""

    def doubles(address: int) -> Any:
        return ctypes.cast(address, ctypes.POINTER(ctypes.c_double))

    @ctypes.CFUNCTYPE(_COUNT, _COUNT, _ADDRESS, _ADDRESS, _ADDRESS, _ADDRESS)
    def logp(size: int, point: int, gradient: int, result: int, table: int) -> int:
        z = doubles(point)[0]
        doubles(gradient)[0], doubles(result)[0] = -z, -z * z / 2
        return 0

    @ctypes.CFUNCTYPE(_COUNT, _COUNT, _COUNT, _ADDRESS, _ADDRESS, _ADDRESS)
    def expand(size: int, kept: int, point: int, out: int, table: int) -> int:
        doubles(out)[0] = doubles(point)[0]
        return 0

    try:
        first, second = (Callback(ctypes.cast(f, _ADDRESS).value or 0, f) for f in (logp, expand))
        target = NutsTarget(first, second, [np.zeros(1)], 1, 1, lambda seed: np.ones(1))
        options = {
            "num_draws": 5,
            "num_tune": 10,
            "num_chains": 1,
            "target_accept": 0.8,
            "maxdepth": 5,
        }
        points, stats = run_nutpie(target, options, seed=0, cores=1)
        return np.allclose(stats["logp"], -(points[..., 0] ** 2) / 2)
    except Exception:  # a changed library can fail in any way
        return False
