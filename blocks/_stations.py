"""Where a site's stations stand, and how each differs from the block's own BS."""

from typing import Any, Self

from beamtrack.blocks._antennas import AntennaBlock
from beamtrack.phy.stations import check_count
from beamtrack.runtime.params import param, parameters
from beamtrack.support.errors import InputError, unknown

_FILES = "weights", "patterns", "bs_weights", "bs_patterns"


class StationsBlock(AntennaBlock):
    """A channel with one BS, or with several that each change some of its `bs_` parameters."""

    bs_position_m: tuple[float, float, float] = param((0.0, 0.0, 10.0), "The BS array's x, y, z.")
    stations: int | list[dict[str, Any]] | None = param(
        None,
        "Up to 8, each with its own position_m, orientation_deg, array, beams and so on; "
        "on a road, their count will do.",
        files=_FILES,
    )

    def spread_stations(self, count: int) -> list[dict[str, Any]]:
        raise InputError(
            "this site has no road to place stations along; list them, as in "
            "stations=[{position_m: [0, 0, 10]}, {position_m: [50, 0, 10]}]"
        )

    def of_station(self, number: int) -> dict[str, Any]:
        """Further parameters in which the stations differ."""
        return {}

    def station_blocks(self) -> list[Self]:
        """A block for each station, as if it were the only one."""
        if self.stations is None:
            return [self]
        check_count(self.stations if isinstance(self.stations, int) else len(self.stations))
        listed = self.stations
        if isinstance(listed, int):
            listed = [{}] if listed == 1 else self.spread_stations(listed)
        blocks = [self._station(number, entry) for number, entry in enumerate(listed)]
        own = [[block.settings()[f"bs_{key}"] for key in self._keys()] for block in blocks]
        for number, settings in enumerate(own):
            if own.index(settings) < number:
                raise InputError(
                    f"stations {own.index(settings)} and {number} are the same; give each its "
                    "position_m"
                )
        return blocks

    def _keys(self) -> list[str]:
        return [name[3:] for name in parameters(type(self)) if name.startswith("bs_")]

    def _station(self, number: int, entry: dict[str, Any]) -> Self:
        own = {key.removeprefix("bs_"): value for key, value in entry.items()}
        try:
            for key in own.keys() - self._keys():
                raise InputError(unknown("key", key, self._keys()))
            changed = {f"bs_{key}": value for key, value in own.items()} | self.of_station(number)
            settings: dict[str, Any] = self.settings() | changed | {"stations": None}
            return type(self)(**settings)
        except InputError as error:
            raise InputError(f"station {number}: {error}") from error

    def validate(self) -> None:
        super().validate()
        self.station_blocks()

    def check_files(self) -> None:
        for block in self.station_blocks():
            AntennaBlock.check_files(block)
