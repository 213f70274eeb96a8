"""Keep the user's PyTensor settings, and the state of its cache, from breaking a fit."""

import logging
import pickle
from collections.abc import Callable
from functools import wraps

import pytensor

log = logging.getLogger("iarma_bayes")


def isolated[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Run in float64; and again without PyTensor's cache, if that cannot be read or written."""

    @wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        with pytensor.config.change_flags(floatX="float64"):
            try:
                return function(*args, **kwargs)
            except (EOFError, OSError, pickle.UnpicklingError) as error:
                folder = pytensor.config.base_compiledir / "numba"
                log.warning("PyTensor's cache failed (%s). Delete %s to mend it.", error, folder)
            with pytensor.config.change_flags(numba__cache=False):
                return function(*args, **kwargs)

    return run
