"""A site's sectors, as figures and as a plot."""

from pathlib import Path
from typing import Any

import numpy as np

from beamtrack.blocks._site import SiteBlock
from beamtrack.channel.mobility.track import Tracks
from beamtrack.phy.link import NO_BEAM
from beamtrack.phy.units import from_db, to_db
from beamtrack.runtime.graph import Flowgraph
from beamtrack.runtime.notices import noticing
from beamtrack.support.cache import cache_folder
from beamtrack.support.errors import InputError
from beamtrack.support.files import as_json, write_whole
from beamtrack.support.out_folder import OutFolder
from beamtrack.views.plotting import save
from beamtrack.views.site_plot import site_figure, stations_figure

FORMAT_VERSION = 1
FACTS, PLOT = "sectors.json", "sectors.png"
_FRAMES = 20_000


def write_sectors(
    graph: Flowgraph, out: Path | None, overwrite: bool
) -> tuple[dict[str, Any], Path]:
    """The figures, and where the plot is: in `out`, or else in the cache."""
    blocks = [node.block for node in graph.nodes.values() if isinstance(node.block, SiteBlock)]
    if len(blocks) != 1:
        raise InputError(
            f"{graph.name} has {len(blocks) or 'no'} channels with a geometry; sectors needs one, "
            "as in highway or sionna-canyon"
        )
    if out is None:
        folder = cache_folder("reports")
        return _describe(blocks[0], graph.name, folder), folder / PLOT
    with OutFolder(out, (FACTS, PLOT), overwrite) as claimed:
        facts = _describe(blocks[0], graph.name, claimed.path)
        write_whole(claimed.path / FACTS, as_json(facts))
        claimed.done = True
    return facts, out / PLOT


def _describe(block: SiteBlock, name: str, folder: Path) -> dict[str, Any]:
    with noticing() as warnings:
        medium = block.medium()
    site, link = medium.deployment, medium.link
    parts = [(t, site.gains(t, paths)) for t, paths in site.sample(_FRAMES)]
    tracks = Tracks.join([part for part, _ in parts])
    sector = np.concatenate([gains.strongest for _, gains in parts])
    snr = np.concatenate([gains.total for _, gains in parts]) * medium.full_power * link.power
    snr_db = to_db(snr[np.arange(len(sector)), sector])
    if link.stations:
        figure = stations_figure(name, site, link.stations, block.flows(), tracks, sector, snr)
    else:
        figure = site_figure(name, medium.site, link, tracks, sector, snr_db)
    save(figure, folder / PLOT)
    shares = np.bincount(sector[sector != NO_BEAM], minlength=link.beams) / len(sector)
    lit = sector != NO_BEAM
    facts: dict[str, Any] = {
        "sectors": [
            {"bs_beam": bs, "ue_beam": ue, "share": share, "power_db": power_db}
            for (bs, ue), share, power_db in zip(
                link.pairs.tolist(), shares.tolist(), to_db(link.power).tolist(), strict=True
            )
        ],
        "rho_db": link.rho_db,
        "snr_db": link.snr_db,
        "mean_snr_db": float(to_db(from_db(snr_db[lit]).mean())),
        "noise_dbm": link.noise_dbm,
        "warnings": warnings,
        "outage_share": float(np.mean(sector == NO_BEAM)),
        "format_version": FORMAT_VERSION,
    }
    if link.stations:
        for entry, station in zip(facts["sectors"], link.station.tolist(), strict=True):
            entry["station"] = station
        facts["stations"] = [
            {
                "position_m": own.propagation.bs_position_m,
                "beams": len(shares[span]),
                "share": float(shares[span].sum()),
            }
            for own, span in zip(site.sites, link.stations.spans, strict=True)
        ]
    if medium.budget:
        for number, entry in enumerate(facts["sectors"]):
            own = from_db(snr_db[sector == number])
            entry["tx_power_dbm"] = medium.budget.tx_power_dbm + entry["power_db"]
            entry["rx_power_dbm"] = (
                float(to_db(own.mean())) + medium.budget.noise_dbm if len(own) else None
            )
    return facts
