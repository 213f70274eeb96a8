"""The record of a maximum of the likelihood, or of the posterior under the user's own priors."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

LONG = 10_000  # points, from which a posterior is sought around the mode
NO_MLE = (
    "There is no MLE, because Student-t noise and upper limits add an unknown for each row, which "
    "must be sampled."
)
ALWAYS = ("phi", "theta", "sigma2", "mu", "tau", "sd", "jitter")  # attributes for every model
_NOT_ESTIMATES = ("terms", "loglik", "se", "edges", "theta_evidence")


@dataclass(frozen=True)
class Mode:
    """The maximum-likelihood estimate, or the posterior mode under the user's own priors.

    Each parameter is an attribute, but for the trend and harmonic coefficients in ``terms``.
    ``se`` maps each fitted parameter to its standard error from the Hessian. That is NaN for those
    named in ``edges``, where it is undefined, and the others are then conditional on the edge.
    That of a lag is the half-width of its mode, from its band and the reference alone.
    ``theta_evidence`` is how far the log density falls when θ is held at 0 or at 1, whichever is
    worse; it is NaN if θ is not fitted. With Student-t noise or upper limits there is no mode, and
    every fitted number is NaN. With bands, ``sd``, ``mu`` and ``jitter`` are those of the
    reference, and `values` has every band's.
    """

    phi: float
    theta: float
    sigma2: float
    mu: float
    tau: float
    sd: float
    jitter: float
    terms: dict[str, float]
    loglik: float
    se: dict[str, float]
    edges: list[str]
    theta_evidence: float
    others: dict[str, float] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "Mode":
        """The reverse of `to_dict`. A parameter that the model lacks is 0."""
        named = {name: record.get(name, 0.0) for name in (*ALWAYS, *_NOT_ESTIMATES)}
        return cls(**named, others={n: value for n, value in record.items() if n not in named})

    def __getattr__(self, name: str) -> float:
        try:
            return vars(self)["others"][name]
        except KeyError:
            raise AttributeError(f"This fit has no {name!r}.") from None

    @property
    def theta_constrained(self) -> bool:
        """Whether the data rule out θ = 0 or θ = 1, by a likelihood-ratio test at 5%."""
        return self.theta_evidence >= 1.92  # half the 95% point of χ² with one degree of freedom

    def values(self) -> dict[str, float]:
        """Every parameter by name."""
        return {name: getattr(self, name) for name in ALWAYS} | self.others | self.terms

    def to_dict(self) -> dict[str, Any]:
        record = asdict(self)
        others = record.pop("others")
        return record | others
