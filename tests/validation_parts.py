"""A user's own blocks, policy and learner, and flowgraphs with them put in."""

import msgspec
import numpy as np

from beamtrack import Block, Learner, Policy, Port, Scan, Send, load, param
from beamtrack.blocks.markov_channel import MarkovChannel
from beamtrack.channel.markov import MarkovMedium
from beamtrack.channel.medium import Passes
from beamtrack.messages import Burst, Report
from beamtrack.runtime.graph import Edge
from beamtrack.studies.validation.costs import Costs
from beamtrack.studies.validation.subject import Subject


class Attenuator(Block):
    inputs = outputs = {"burst": Port(Burst)}

    loss_db: float = param(0.0, "Loss.")

    def on_burst(self, burst):
        samples = burst.samples * np.float32(10 ** (-self.loss_db / 20))
        self.emit("burst", msgspec.structs.replace(burst, samples=samples))


class Equaliser(Attenuator):
    is_impairment = False


class Deaf(Block):
    """Every third report says that nothing was found."""

    inputs = outputs = {"report": Port(Report)}

    def start(self):
        print("a user's block may print")
        self.count = 0

    def on_report(self, report):
        self.count += 1
        detected = report.detected if self.count % 3 else -1
        self.emit("report", msgspec.structs.replace(report, detected=detected))


class Biased(Block):
    """Moves each false alarm to the scan's lowest beam, which leaves p_fa as it was."""

    inputs = outputs = {"report": Port(Report)}

    def on_report(self, report):
        if report.detected >= 0 and max(report.gamma) < 2 * report.eta:
            report = msgspec.structs.replace(report, detected=min(report.beams))
        self.emit("report", report)


class Scripted(MarkovChannel):
    """Binary SNR, with passes that visit the beams in `order`, each for `dwell` frames."""

    order: list[int] = param([0], "The beams of a pass; -1 has no path.")
    dwell: int = param(1, "Frames on each.")

    def medium(self):
        states, plain = np.repeat(self.order, self.dwell), super().medium()

        class Medium(MarkovMedium):
            def passes(self, rng):
                gain = self._gain[states] * (states >= 0)[:, None]
                while True:
                    yield Passes(gain, states, np.array([len(states)]))

        return Medium(plain.link, plain.chains()["sectors"])


class TopThree(Policy):
    def decide(self, slot):
        return Send(self.best_known_beam()) if slot else Scan(np.argsort(-self.belief)[:3])


class Sticky(Learner):
    def update(self, episodes):
        return None

    def chain(self):
        size = self.space.size
        chain = 0.7 * np.eye(size, size + 1) + 0.25 * np.eye(size, size + 1, 1)
        return chain + 0.05 / (size + 1)


def quick(name="markov", **settings):
    return load(name, {"episodes": 30, "policy": "er-mdp", "learner": "truth", **settings})


def inserted(graph, name, block):
    """With `block` in front of the matched filter or the policy."""
    (port,) = block.inputs
    target = {"burst": "matched_filter", "report": "policy"}[port]
    (edge,) = (e for e in graph.connections if (e.target, e.input) == (target, port))
    graph.add(name, block)
    graph.connections.remove(edge)
    graph.connections += [Edge(*edge[:2], name, port), Edge(name, port, target, port)]
    return graph


def scripted(**settings):
    graph = quick()
    channel = Scripted(episodes=30, **settings)
    graph.nodes["channel"] = graph.nodes["channel"]._replace(block=channel)
    return graph


def prepared(graph):
    subject = Subject(graph)
    return subject, Costs(subject, None)


def measure(check, name):
    (found,) = (m for m in check.measures if m.name == name)
    return found
