"""The settings of a test for triggering."""

from pydantic import Field

from mtzrf.catalog.statistics.settings import Region, Time
from mtzrf.workflow.settings import Settings


class TriggerSettings(Settings):
    """The two windows, and the events that count."""

    at: Time | None = Field(None, description="The time of the possible trigger, in UTC.")
    before: float | None = Field(None, ge=1e-6, le=1e5, description="Days in the window before it.")
    after: float | None = Field(None, ge=1e-6, le=1e5, description="Days in the window after it.")
    mc: float | None = Field(None, ge=-10, le=10, description="Count only events of this magnitude or more.")
    region: Region | None = Field(None, description="Count only events in [west, east, south, north].")
    start: Time | None = Field(None, description="When the catalog begins. No window reaches farther back.")
    end: Time | None = Field(None, description="When it ends. No window reaches farther on.")
    cell_km: float | None = Field(
        None,
        ge=0.001,
        le=5000,
        description="The side of the map's cells. By default, a round size that gives them four events on average.",
    )
