"""The measurement hook of `track`, when both ends steer."""

from typing import Any

from beamtrack.blocks.measurement_radio import MeasurementRadio
from beamtrack.runtime.params import param

# The radio's list of its pairs must fit in one message.
MAX_PAIRS = 2**16


class PairRadio(MeasurementRadio):
    """Asks a radio for the power on pairs of beams, which may be far too many to sweep."""

    beams: int | None = param(None, "The radio's pairs.", low=1, high=MAX_PAIRS)

    def rx_beams(self) -> int:
        return self.as_described(self.radio, self.peer.beams).rx_beams

    def stop(self) -> dict[str, Any]:
        results = super().stop()
        # All are, and the list would fill the summary.
        results["summary"]["radio"].pop("usable_beams", None)
        return results
