"""The [weather] table: a weather file, and how to read it."""

from typing import Annotated, Literal

from msgspec import Meta

from controller.config.keys import FileName, Height, Table


class WeatherFile(Table, frozen=True):
    file: FileName | None = None
    # Details that a logger's file may not include.
    utc_offset_h: Annotated[float, Meta(ge=-12, le=14)] | None = None
    labels: Literal["start", "middle", "end"] | None = None  # the part of its interval that a row's time names
    wind_height_m: Height | None = None
