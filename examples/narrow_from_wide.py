"""Learn from a logged run to tell the best narrow beam from the wide ones, and score that.

python narrow_from_wide.py
"""

import tempfile

import numpy as np
import torch

import beamtrack
from beamtrack import Policy, Send

WEIGHTS, DEPTH_DB = "narrow_from_wide.npz", 30.0
# The bench's case, on other passes than it scores.
LOGGED = {"users": 1, "channel.scans": False, "channel.blockage_probability": 0, "seed": 99}
LOGGED |= {"channel.ue_array": [1, 1], "ue_beams": [1, 1], "tx_power_dbm": 15, "episodes": 12}


def features(gamma_db: np.ndarray) -> np.ndarray:
    """From Γ in dB [..., wide], -inf where left out: each under the strongest, and that itself."""
    top_db = gamma_db.max(axis=-1, keepdims=True)
    return np.concatenate([np.maximum(gamma_db - top_db, -DEPTH_DB) + 10, top_db - 30], -1) / 10


class Predictor(Policy):
    """Sends on the narrow beam that a small network picks from the last burst's report."""

    def __init__(self, link: beamtrack.Link, weights: str = WEIGHTS) -> None:
        super().__init__(link)
        self._layers, self._beam = list(np.load(weights).values()), 0

    def observe_blocks(self, gamma: np.ndarray) -> None:
        inner, inner_bias, outer, outer_bias = self._layers
        seen = features(10 * np.log10(np.maximum(gamma, 1e-9)))
        self._beam = int(np.argmax(outer @ np.maximum(inner @ seen + inner_bias, 0) + outer_bias))

    def decide(self, slot: int) -> Send:
        return Send(self._beam)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        settings = LOGGED | {"policy": "hierarchy", "learner.frozen": True}
        beamtrack.run("wide-beams", settings, engine="batch", out=folder)
        frames = beamtrack.logged_frames(folder)
    # With no scans, the only beams that were ever reported are the wide ones.
    wide = frames.filter(like="gamma_db").dropna(axis=1, how="all").dropna()
    inputs = torch.tensor(features(wide.to_numpy()), dtype=torch.float32)
    labels = torch.tensor(frames.strongest[wide.index].to_numpy())
    torch.manual_seed(0)
    layers = torch.nn.Linear(inputs.shape[1], 64), torch.nn.Linear(64, int(labels.max()) + 1)
    network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1])
    optimiser = torch.optim.Adam(network.parameters(), lr=0.03)
    for _ in range(400):
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(network(inputs), labels).backward()
        optimiser.step()
    np.savez(WEIGHTS, *(each.detach().numpy() for each in network.parameters()))
    policies = ["narrow_from_wide:Predictor", "hierarchy"]
    table = beamtrack.bench("narrow-from-wide", policies, reports="real")
    print(table[["policy", "alignment_rate", "within_1db_rate", "power_loss_db"]].round(3))


if __name__ == "__main__":
    main()
