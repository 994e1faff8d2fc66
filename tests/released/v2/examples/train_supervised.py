"""Learn from a logged run which beams to scan next, and run that as a policy.

python train_supervised.py
"""

import tempfile

import numpy as np
import torch

import beamtrack
from beamtrack import Policy, Scan, Send

FLOWGRAPH, PROBES, WEIGHTS = "highway", 3, "supervised.npy"
QUICK = {"placement": "single", "learner": "baum-welch"}


def features(gamma_db: np.ndarray) -> np.ndarray:
    """From Γ in dB [..., beams], NaN where unscanned: each beam's share of the power, and a 1."""
    power = np.nan_to_num(10 ** (gamma_db / 10))
    share = power / np.maximum(power.sum(axis=-1, keepdims=True), 1e-9)
    return np.concatenate([share, np.ones_like(share[..., :1])], axis=-1)


class Supervised(Policy):
    """Scans the beams that the last report makes likeliest, and weighs the new report with that."""

    def __init__(self, link: beamtrack.Link, weights: str = WEIGHTS) -> None:
        super().__init__(link)
        self._weights = np.load(weights)
        self._gamma_db = np.full(link.beams, np.nan)

    def begin_frame(self, new_pass: bool) -> None:
        super().begin_frame(new_pass)
        before = np.full(self.link.beams, np.nan) if new_pass else self._gamma_db
        self._scores = features(before) @ self._weights
        self._gamma_db = np.full(self.link.beams, np.nan)

    def observe(self, beams: np.ndarray, detected: int, gamma: np.ndarray) -> None:
        super().observe(beams, detected, gamma)
        self._gamma_db[beams] = 10 * np.log10(np.maximum(gamma, 1e-9))

    def decide(self, slot: int) -> Scan | Send:
        if slot == 0:
            return Scan(np.argsort(-self._scores)[:PROBES])
        heard = np.log(features(self._gamma_db)[:-1] + 1e-6)
        return Send(int(np.argmax(self._scores + heard)))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        logging = {**QUICK, "policy": "stss", "policy.scan_size": PROBES, "seed": 99}
        beamtrack.run(FLOWGRAPH, {**logging, "episodes": 200}, engine="batch", out=folder)
        frames = beamtrack.logged_frames(folder)
    earlier = frames.filter(like="gamma_db").groupby(frames.episode).shift()
    inputs, labels = torch.tensor(features(earlier.to_numpy())), torch.tensor(frames.strongest)
    weights = torch.zeros(inputs.shape[1], earlier.shape[1], dtype=inputs.dtype, requires_grad=True)
    optimiser = torch.optim.Adam([weights], lr=0.2)
    for _ in range(200):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(inputs @ weights, labels).backward()
        optimiser.step()
    np.save(WEIGHTS, weights.detach().numpy())
    settings = {**QUICK, "policy": "train_supervised:Supervised", "episodes": 30}
    summary = beamtrack.run(FLOWGRAPH, settings).summary
    print(f"{summary['se_delivered']:.3f} of {summary['se_oracle']:.3f} bit/s/Hz on other passes")


if __name__ == "__main__":
    main()
