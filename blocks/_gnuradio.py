"""Parameters of the blocks that speak gr-zeromq."""

from beamtrack.blocks._sockets import SocketBlock
from beamtrack.radio.framing import FORMATS
from beamtrack.radio.protocol import PATTERNS
from beamtrack.runtime.params import param


class GnuradioBlock(SocketBlock):
    format: str = param("pdu", "A PDU for each beacon, or a tagged stream.", choices=FORMATS)
    pattern: str = param("push-pull", "The kind of gr-zeromq blocks.", choices=PATTERNS)
