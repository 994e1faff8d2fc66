"""Train a Stable-Baselines3 agent in the environment, and enter it in the bench.

python train_agent.py [FRAMES]
beamtrack bench --case highway --policy train_agent:Trained --policy pbvi

The agent learns where to scan, relative to its last data beam, and sends on the strongest beam that
it hears. That takes far fewer frames than learning each beam by its number.
"""

import sys
from typing import Any

import gymnasium
import numpy as np
from safetensors.torch import load_file, save_file
from stable_baselines3.ppo import PPO, MlpPolicy

import beamtrack
from beamtrack.policy import AgentPolicy

FLOWGRAPH, PROBES, WEIGHTS = "highway", 4, "agent.safetensors"
SCORED = {"seed": 0, "episodes": 40}
NEAR = np.arange(-3, 5)
SEES = gymnasium.spaces.Box(0, 1, (2 * len(NEAR) + 1,))
# Where the scan begins, among the near beams, and how many beams it has besides the first.
DOES = gymnasium.spaces.MultiDiscrete([len(NEAR), PROBES])


def near_beams(observation: np.ndarray) -> np.ndarray:
    _, _, sent = observation[:-2].reshape(3, -1)
    return (sent.argmax() + NEAR) % len(sent)


def view(observation: np.ndarray) -> np.ndarray:
    """The level and freshness of the near beams, and the SNR."""
    heard = observation[:-2].reshape(3, -1)[:2, near_beams(observation)]
    return np.append(heard, observation[-2])


def as_action(observation: np.ndarray, choice: np.ndarray | None) -> np.ndarray:
    """The scan for the agent's choice; with no choice, sending on the strongest."""
    action = np.full(PROBES, len(observation) // 3)
    if choice is not None:
        beams = near_beams(observation)[choice[0] :][: choice[1] + 1]
        action[: len(beams)] = beams
    return action


class ByFrame(gymnasium.Wrapper):
    """One step scans and sends."""

    observation_space, action_space = SEES, DOES

    def reset(self, **options: Any) -> tuple[np.ndarray, dict]:
        self._last, info = self.env.reset(**options)
        return view(self._last), info

    def step(self, choice: np.ndarray) -> tuple:
        scanned, *_ = self.env.step(as_action(self._last, choice))
        self._last, *rest = self.env.step(as_action(scanned, None))
        return view(self._last), *rest


class Trained(AgentPolicy):
    """The network alone is stored, since Stable-Baselines3's own files hold pickles."""

    def __init__(self, link: beamtrack.Link, weights: str = WEIGHTS) -> None:
        super().__init__(link, probes=PROBES)
        self._network = MlpPolicy(SEES, DOES, lr_schedule=lambda _: 0.0)
        self._network.load_state_dict(load_file(weights))

    def act(self, observation: np.ndarray) -> np.ndarray:
        if not observation[-1]:
            return as_action(observation, None)
        choice, _ = self._network.predict(view(observation), deterministic=True)
        return as_action(observation, choice)


def score_in(env: gymnasium.Env, model: PPO) -> float:
    """The mean reward of a frame, on the passes that a run with the same seed plays."""
    rewards = []
    for episode in range(SCORED["episodes"]):
        seen, _ = env.reset(seed=None if episode else SCORED["seed"])
        left = False
        while not left:
            seen, reward, left, _, _ = env.step(model.predict(seen, deterministic=True)[0])
            rewards.append(reward)
    return float(np.mean(rewards))


def main(frames: int) -> None:
    env = ByFrame(gymnasium.make("beamtrack:BeamTracking-v0", flowgraph=FLOWGRAPH, probes=PROBES))
    # A scan pays within a few frames, so the future is discounted steeply. The seed differs from
    # the scored one, and so do the passes.
    tuning = {"learning_rate": 2e-3, "n_steps": 1024, "batch_size": 256, "gamma": 0.7}
    model = PPO(MlpPolicy, env, seed=99, **tuning).learn(frames)
    save_file(model.policy.state_dict(), WEIGHTS)
    print(f"in the environment: {score_in(env, model):.3f} bit/s/Hz")
    settings = {**SCORED, "policy": "train_agent:Trained", "learner": "truth"}
    summary = beamtrack.run(FLOWGRAPH, {**settings, "placement": "single"}).summary
    print(f"as a policy: {summary['se_delivered']:.3f} ± {summary['se_delivered_ci95']:.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
