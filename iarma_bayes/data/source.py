"""The record of where a series came from."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .clock import Clock
from .design import Design


class Channel(NamedTuple):
    """One instrument in one band, with the ``units`` of its values. A name may be ""."""

    band: str
    instrument: str = ""
    units: str = ""

    @property
    def label(self) -> str:
        return "/".join(filter(None, [self.band, self.instrument]))


@dataclass(frozen=True)
class Source:
    """Where a series came from, and what was done to its rows.

    ``time_origin``, ``time_scale`` and ``time_frame`` are as in `Clock`. ``heliocentric_column``
    names a column of heliocentric times that the source has, and that was not used.
    ``channels`` lists the bands and instruments of a joint series, with the reference first.
    ``design`` describes any covariates and subjects.
    """

    name: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    time_units: str = ""
    value_units: str = ""
    magnitudes: bool = False
    survey: str = ""
    object: str = ""
    band: str = ""
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    time_scale: str = ""
    channels: tuple[Channel, ...] = ()
    time_origin: float | None = None
    time_frame: str = ""
    heliocentric_column: str = ""
    design: Design | None = None

    @property
    def clock(self) -> Clock:
        return Clock(self.time_origin, self.time_units, self.time_scale, self.time_frame)

    def with_clock(self, clock: Clock) -> "Source":
        return replace(
            self,
            time_origin=clock.origin,
            time_units=clock.units,
            time_scale=clock.scale,
            time_frame=clock.frame,
        )

    @property
    def time_column(self) -> str:
        """The name that a table of new rows to predict at should give its times."""
        variable = self.design.time_variable if self.design else ""
        return variable or self.columns.get("time", "time")

    def is_magnitude(self, channel: int = 0) -> bool:
        """Whether larger values in a channel are fainter. Some bands may be fluxes beside them."""
        if not (self.magnitudes and any("mag" in one.units for one in self.channels)):
            return self.magnitudes
        return "mag" in (self.channels[channel].units or "mag")

    def units_in(self, channel: int) -> str:
        return self.channels[channel].units if self.channels else self.value_units

    @property
    def left_out(self) -> str:
        """A clause on the rows that were dropped, if any were."""
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.dropped.items())
        return f"; dropped {reasons}" if reasons else ""
