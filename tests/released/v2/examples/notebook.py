# %% [markdown]
# # beamtrack from Python
# Run this file as a script, or cell by cell in Jupyter (through Jupytext) or VS Code.

# %% A block is a plain object, and can be called without a graph.
import beamtrack
from beamtrack import blocks
from beamtrack.messages import Action

channel = blocks.MarkovChannel(snr_db=15, seed=1)
channel.start()
channel.work()
link, *_ = channel()

scan = Action(episode=0, frame=0, slot=0, beams=[0, 1, 2])
(sent,) = blocks.BeaconTx()(link=link, action=scan)
(received,) = channel(burst=sent)
(gamma,) = blocks.MatchedFilter()(link=link, burst=received)
(report,) = blocks.Detector()(link=link, gamma=gamma)
print(f"Γ = {[round(g) for g in report.gamma]}, η = {report.eta:.0f}, Y = {report.detected}")


# %% The loop as a graph, with no YAML.
def loop(policy: str, snr_db: float) -> beamtrack.Flowgraph:
    graph = beamtrack.Flowgraph("notebook", placement="single")
    graph.add("channel", blocks.MarkovChannel(snr_db=snr_db, episodes=50))
    graph.add("tx", blocks.BeaconTx())
    graph.add("filter", blocks.MatchedFilter())
    graph.add("detector", blocks.Detector())
    graph.add("policy", blocks.Policy(policy=policy))
    graph.add("learner", blocks.Learner(learner="baum-welch", sync=True))
    graph.add("data", blocks.DataPhase())
    graph.add("metrics", blocks.Metrics())
    for name in ("tx", "filter", "detector", "policy", "data", "metrics"):
        graph.connect("channel.link", f"{name}.link")
    for source, port, target in [
        ("channel", "frame", "policy"),
        ("policy", "action", "tx"),
        ("tx", "burst", "channel"),
        ("channel", "burst", "filter"),
        ("filter", "gamma", "detector"),
        ("detector", "report", "policy"),
        ("tx", "data", "channel"),
        ("channel", "reception", "data"),
        ("data", "result", "metrics"),
        ("policy", "states", "learner"),
        ("policy", "evidence", "learner"),
        ("learner", "model", "policy"),
    ]:
        graph.connect(f"{source}.{port}", f"{target}.{port}")
    return graph


result = beamtrack.run(loop("er-mdp", 20))
print("efficiency, epoch by epoch:", result.find("curve")["se_aligned"].round(2))

# %% The same graphs run in the batch engine, for comparisons.
for policy in ("er-mdp", "exos"):
    for snr_db in (10, 20):
        summary = beamtrack.run(loop(policy, snr_db), engine="batch").summary
        mean, width = summary["se_aligned"], summary["se_aligned_ci95"]
        print(f"{policy:7} {snr_db} dB: {mean:.2f} ± {width:.2f} bit/s/Hz")
