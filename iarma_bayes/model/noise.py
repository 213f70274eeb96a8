"""The noise: the quoted errors, and variances that are fitted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .families import Distribution
from .parameter import POSITIVE, VALUE, Coordinate, Parameter, Rule
from .settings import Settings


class Component(NamedTuple):
    """A variance: the parameter squared, times a ``pattern`` made from the quoted variances.

    ``off`` is the parameter's value in a model that leaves it out.
    """

    parameter: Parameter
    pattern: Callable[[Any], Any]
    off: float = 0.0


JITTER = Component(
    Parameter(
        "jitter",
        "extra white noise",
        POSITIVE,
        VALUE,
        lambda at: Coordinate(at.scales.log_step - 1),
        lambda scales: Distribution("HalfNormal", (scales.scatter,)),
        flat=Distribution("HalfFlat"),
        finding="Extra white noise amounts to {}.",
    ),
    lambda quoted: 1.0,
)


@dataclass(frozen=True)
class Noise:
    """``components`` are in the model, and ``spare`` ones are not."""

    components: tuple[Component, ...]
    spare: tuple[Component, ...] = ()

    @classmethod
    def of(cls, settings: Settings) -> "Noise":
        wanted = {JITTER: settings.jitter}
        return cls(*(tuple(c for c in wanted if wanted[c] == used) for used in (True, False)))

    def widest(self) -> "Noise":
        every = sorted(self.components + self.spare, key=lambda one: one.parameter.name)
        return replace(self, components=tuple(every), spare=())

    @property
    def dormant(self) -> dict[str, float]:
        return {component.parameter.name: component.off for component in self.spare}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(component.parameter for component in self.components)

    @property
    def helpers(self) -> dict[str, Rule]:
        return {"usual_noise": lambda at: self.variances(at.scales.usual_variance, at)}

    @property
    def phrases(self) -> tuple[str, ...]:
        return tuple(parameter.label for parameter in self.parameters)

    def variances(self, quoted: Any, at: Mapping[str, Any]) -> Any:
        """The variances of measurements whose errors squared are ``quoted``."""
        added = (at[c.parameter.name] ** 2 * c.pattern(quoted) for c in self.components)
        return sum(added, quoted)
