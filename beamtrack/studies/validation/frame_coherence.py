"""Does the strongest pair hold for a whole frame?"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from beamtrack.channel.geometric import GeometricMedium
from beamtrack.channel.markov import MarkovMedium
from beamtrack.channel.mobility.track import Tracks
from beamtrack.phy.rates import best_rate
from beamtrack.phy.scorer import against_best
from beamtrack.studies.validation.intervals import mean, share
from beamtrack.studies.validation.subject import Subject, episode_of
from beamtrack.studies.validation.verdicts import SCORES, Check, Cost, Measure
from beamtrack.support.streams import Stream, generator
from beamtrack.views.plotting import dress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHARE_MARGIN = 0.05
LOSS_MARGIN_DB = 0.5
_MOST_FRAMES = 20_000
_MOMENTS = (np.arange(5) + 0.5) / 5
_NAME, _CLAIM = "frame_coherence", "The pair that is strongest as a frame begins stays so."
_METHOD = (
    "A link that sends all frame on the pair that began strongest scores this much less when "
    "the UE moves on inside the frame. Runs hold the UE still in a frame, so their scores leave "
    "this out."
)


def check(subject: Subject) -> Check:
    medium, strongest, episode = subject.medium, subject.passes.strongest, subject.episode
    follows = np.diff(episode) == 0
    moves = share(episode[1:][follows], (strongest[1:] != strongest[:-1])[follows])
    between = Measure("share of frames that begin on a new pair", np.nan, moves, None)
    curve = None

    def draw(figure: "Figure") -> None:
        y_label = "share with another pair strongest"
        axes = dress(figure.subplots(), "time into the frame (ms)", y_label, "Inside a frame")
        frame_ms = 1e3 * subject.link.frame_s
        axes.plot([0, frame_ms], [0, 0], "k--", lw=1, label="assumed")
        if curve is not None:
            axes.plot(_MOMENTS * frame_ms, curve, "o-", label="measured")
        axes.plot(frame_ms, moves.value, "s", color="grey", label="as the next frame begins")
        axes.legend(loc="upper left")

    if isinstance(medium, GeometricMedium):
        episode, inside = _inside_frames(medium, subject.seed, subject.scored)
        note = "The UE is moved towards its next position in five steps, and the gains taken anew."
        method = _METHOD
    elif isinstance(medium, MarkovMedium):
        inside = np.zeros((len(episode), 1, 4))
        note = method = "Zero by construction: this channel changes only between frames."
    else:
        doubt = "the channel has one row a frame, which cannot show what happens inside one"
        return Check(_NAME, _CLAIM, [between], Cost(f"None: {doubt}."), draw, doubt=doubt)
    if len(inside):
        curve = np.broadcast_to(inside[..., 0].mean(axis=0), _MOMENTS.shape)
    changed, loss_db, *losses = inside.mean(axis=1).T
    measures = [
        Measure("share of time on another pair", 0, share(episode, changed), SHARE_MARGIN),
        Measure("power lost by holding the pair", 0, mean(episode, loss_db), LOSS_MARGIN_DB, "dB"),
        between,
    ]
    scores = {name: mean(episode, loss) for name, loss in zip(SCORES, losses, strict=True)}
    return Check(_NAME, _CLAIM, measures, Cost(method, scores), draw, note)


def _inside_frames(medium: GeometricMedium, seed: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's episode, and [frames, moments, 4] as `_follow` gives."""
    episodes, parts, done = [], [], 0
    for tracks in medium.site.tracks(generator(seed, Stream.PASSES)):
        episode = done + episode_of(tracks.lengths)
        # The way to the next position is known only along one lane of one pass.
        moving = (np.diff(episode, append=-1) == 0) & (np.diff(tracks.lane, append=-1) == 0)
        rows, found = _follow(medium, tracks, moving, seed + done)
        wanted = episode[rows] < count
        episodes.append(episode[rows][wanted])
        parts.append(found[wanted])
        done += len(tracks.lengths)
        if done >= count or sum(map(len, episodes)) >= _MOST_FRAMES:
            break
    return np.concatenate(episodes), np.concatenate(parts)


def _follow(
    medium: GeometricMedium, tracks: Tracks, moving: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whether another pair is strongest, the dB lost to it, and the loss in each score."""
    site, link, rate = medium.site, medium.link, best_rate(medium.link.snr_db)

    def gains_at(moment: float) -> Any:
        moved = _advanced(tracks, moment * moving)
        # The same draws each time, so that only the position differs.
        paths = site.propagation.paths(moved, generator(seed, Stream.COHERENCE_CHECK))
        return site.gains(link.pairs, moved, paths)

    first = gains_at(0.0)
    rows = np.flatnonzero(moving & (first.strongest >= 0))
    held = first.strongest[rows]

    def efficiency(gains: Any) -> np.ndarray:
        snr = gains.total[rows, held] * medium.full_power * link.power[held]
        return rate.bits * rate.success(snr)

    still, found = efficiency(first), []
    for gains in map(gains_at, _MOMENTS):
        changed, now = gains.strongest[rows] != held, efficiency(gains)
        loss_db, _, _ = against_best(gains.steady[rows], held)
        found.append([changed, loss_db, still - now * ~changed, still - now])
    return rows, np.array(found).transpose(2, 0, 1)


def _advanced(tracks: Tracks, part: np.ndarray) -> Tracks:
    """Each frame moved by that part of the way to the next."""

    def step(values: np.ndarray) -> np.ndarray:
        return np.diff(values, axis=0, append=values[-1:])

    turn = np.angle(np.exp(1j * step(tracks.heading_rad)))
    return dataclasses.replace(
        tracks,
        position_m=tracks.position_m + part[:, None] * step(tracks.position_m),
        heading_rad=tracks.heading_rad + part * turn,
        along_m=tracks.along_m + part * step(tracks.along_m),
    )
