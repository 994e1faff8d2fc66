"""The Markov channel block."""

from pathlib import Path
from typing import TYPE_CHECKING

from beamtrack.blocks._channel import ChannelBlock
from beamtrack.blocks._link import PAPER_RHO_DB
from beamtrack.runtime.params import param

if TYPE_CHECKING:
    from beamtrack.channel.medium import Medium


class MarkovChannel(ChannelBlock):
    """The paper's abstraction: the strongest beam follows a Markov chain from state 0.

    Its mean SNR is SNR_BA and every other beam's is ρ·SNR_BA, with Rayleigh fading in each slot.
    """

    rho_db: float = param(PAPER_RHO_DB, "Misaligned over aligned SNR.", low=-60, high=0)
    chain: Path | None = param(
        None, "S rows and S + 1 columns, exit last; null for a 15-state road."
    )

    def check_files(self) -> None:
        if self.chain:
            from beamtrack.readers.chain_file import read_chain

            read_chain(self.chain)

    def medium(self) -> "Medium":
        from beamtrack.channel.markov import MarkovMedium, forward_chain
        from beamtrack.readers.chain_file import read_chain

        chain = read_chain(self.chain) if self.chain else forward_chain()
        return MarkovMedium(self.plain_link(len(chain)), chain)
