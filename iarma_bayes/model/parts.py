"""A model as its parts, and which of its parameters have priors, are fixed or are derived."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..base.errors import InputError
from .iarma import Iarma
from .mean import Mean
from .noise import Noise
from .oscillators import CIAR, DHO
from .parameter import FRACTION, Parameter, Rule
from .priors import Prior, check_range
from .process import Process
from .scales import Scales
from .settings import MODEL_NAMES, MODELS, Settings

_FIRST = ("phi", "theta", "sigma2", "mu")  # results open with the paper's parameters
_PROCESSES: dict[str, Any] = {name: Iarma(MODEL_NAMES[name], free) for name, free in MODELS.items()}
_PROCESSES |= {"dho": DHO, "ciar": CIAR}


@dataclass(frozen=True)
class Parts:
    """measurement = mean + process + noise"""

    process: Process
    mean: Mean
    noise: Noise
    settings: Settings

    @classmethod
    def of(cls, settings: Settings, has_errors: bool = False) -> "Parts":
        """Without errors a model has every parameter that it has with them."""
        return cls(
            _PROCESSES[settings.model], Mean.of(settings), Noise.of(settings, has_errors), settings
        )

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, in the order in which they are sampled."""
        parts = self.process, self.noise, self.mean
        return {parameter.name: parameter for part in parts for parameter in part.parameters}

    @cached_property
    def names(self) -> list[str]:
        """Every parameter, in the order in which they are reported."""
        first = [name for name in _FIRST if name in self.parameters]
        return first + [name for name in self.parameters if name not in first]

    @cached_property
    def absent(self) -> set[str]:
        """The parameters that this kind of process does without."""
        held = self.process.held
        return {name for name, p in self.parameters.items() if name in held or p.twin in held}

    @cached_property
    def adjustable(self) -> list[str]:
        """The parameters that a user can give a prior or a value."""
        taken = self.absent | ({"mu"} if self.settings.mean != "fit" else set())
        return [n for n in self.names if n not in taken and not self.parameters[n].is_reported]

    def rules(self, given: Collection[str]) -> dict[str, Rule]:
        """How to work out the rest from the parameters that are ``given``."""
        derived = {n: p.derived for n, p in self.parameters.items() if p.derived and n not in given}
        return {**self.process.helpers, **self.noise.helpers, **derived}

    def check_priors(self) -> None:
        own = self.settings.own_priors
        for name, prior in own.items():
            if name not in self.adjustable:
                raise InputError(
                    f"A prior was given for {name!r}, which is not fitted with these settings. "
                    f"Priors can be set for {', '.join(self.adjustable)}."
                )
            parameter = self.parameters[name]
            if parameter.twin in own:
                raise InputError(
                    f"Priors were given for both {name} and {parameter.twin}, but each follows "
                    "from the other. Give one of them."
                )
            # A coefficient or an added noise may be fixed at 0, which leaves it out.
            added = [c.parameter for c in self.noise.components if not c.off]
            closed = parameter.range == FRACTION or parameter in added
            check_range(name, prior, parameter.range, closed)

    def priors(self, scales: Scales, held: set[str]) -> dict[str, Prior]:
        """The prior of each parameter that is sampled. The others are ``held``, or derived."""
        own, flat = self.settings.own_priors, self.settings.prior == "flat"
        chosen = {name: p for name, p in own.items() if not isinstance(p, float)}
        if flat:  # ν keeps its default, since a flat prior would leave its posterior improper
            chosen = {name: p.flat for name, p in self.parameters.items() if p.flat}
        priors = {}
        for name, parameter in self.parameters.items():
            if name in held or parameter.twin in held | chosen.keys():
                continue
            if name in chosen:
                priors[name] = chosen[name]
            elif parameter.default:
                priors[name] = parameter.default(scales)
        return priors
