"""beamtrack sectors"""

import logging
import sys
from contextlib import redirect_stdout

from beamtrack.commands import _options as options

log = logging.getLogger(__name__)

_POWERS = {"power_db": "power, dB"}
_BUDGET_POWERS = {"tx_power_dbm": "sent, dBm", "rx_power_dbm": "received, dBm"}


def command(
    flowgraph: options.FlowgraphName,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """List a site's sectors, and plot them with the beam patterns."""
    from beamtrack.engine.catalog import load
    from beamtrack.views.site_view import write_sectors

    with redirect_stdout(sys.stderr):
        graph = load(flowgraph, options.parse_settings(settings))
        facts, plot = write_sectors(graph, out, overwrite)
    if as_json:
        options.print_json(facts)
    else:
        powers = _POWERS if facts["noise_dbm"] is None else _BUDGET_POWERS
        of_station = ["station"] * ("stations" in facts)
        rows = [
            (
                number,
                *(sector[key] for key in of_station),
                sector["bs_beam"],
                sector["ue_beam"],
                f"{sector['share']:.1%}",
                *("" if sector[key] is None else f"{sector[key]:z.1f}" for key in powers),
            )
            for number, sector in enumerate(facts["sectors"])
        ]
        header = "sector", *of_station, "BS beam", "UE beam", "frames", *powers.values()
        options.print_table(header, rows)
        for number, station in enumerate(facts.get("stations", ())):
            place = ", ".join(f"{axis:zg}" for axis in station["position_m"])
            share = station["share"]
            print(f"station {number} at ({place}) is the strongest in {share:.1%} of frames")
        print(
            f"SNR: {facts['snr_db']:.1f} dB at the sectors' edges (SNR_BA), "
            f"{facts['mean_snr_db']:.1f} dB on average"
        )
        print(f"ρ = {facts['rho_db']:.1f} dB; no path in {facts['outage_share']:.1%} of frames")
    log.info("plot: %s", plot)
