"""The most that one call may ask for. docs/troubleshooting.md lists these for users."""

from .errors import InputError

MAX_DRAWS = 1_000_000  # in a chain, or refits of the bootstrap
MAX_TUNE = 1_000_000
MAX_CHAINS = 1_000
MAX_CORES = 4_096  # or local workers
MAX_ITERATIONS = 10_000_000  # chains × (draws + tune)
MAX_DRAWS_TIMES_POINTS = 100_000_000_000  # chains × draws × points
MAX_STORED_VALUES = 500_000_000  # chains × draws × values in a draw
MAX_TREND = 20
MAX_HARMONICS = 100
MAX_TIMES = 10_000_000  # to simulate or predict at
MAX_SIMULATIONS = 1_000_000  # simulated series, sample paths, or false-alarm simulations
MAX_SIMULATED_VALUES = 100_000_000  # series or paths × times


def check_limit(what: str, value: int, limit: int, cure: str = "Ask for fewer.") -> None:
    """Raise InputError if ``value``, which ``what`` names for the user, is above ``limit``."""
    if value > limit:
        raise InputError(f"{what} is {value:,}, above the limit of {limit:,}. {cure}")


def check_times(count: int) -> None:
    """Raise InputError if ``count`` times are too many to simulate or predict at."""
    check_limit("The number of times", count, MAX_TIMES)


def check_simulations(kind: str, count: int, times: int) -> None:
    """Raise InputError if ``count`` draws at so many ``times`` are too many.

    ``kind`` is what the user calls the draws, such as "paths".
    """
    check_times(times)
    cure = "Draw them in several smaller batches, each with its own seed."
    check_limit(f"The number of {kind}", count, MAX_SIMULATIONS, cure)
    check_limit(f"The number of {kind} × times", count * times, MAX_SIMULATED_VALUES, cure)
