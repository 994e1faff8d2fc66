"""A policy of your own: beamtrack run highway --set policy=own_policy:UntilSure"""

import numpy as np

from beamtrack import Policy, Scan, Send
from beamtrack.messages import Link


class UntilSure(Policy):
    """Scans the two likeliest beams until one of them is likely enough."""

    def __init__(self, link: Link, confidence: float = 0.85) -> None:
        super().__init__(link)
        self.confidence = confidence

    def decide(self, slot: int) -> Scan | Send:
        ranked = np.argsort(-self.belief, kind="stable")
        if self.belief[ranked[0]] > self.confidence or slot > self.link.slots // 2 - 3:
            return Send(ranked[0])
        return Scan(ranked[:2])
