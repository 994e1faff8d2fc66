"""A measurement radio on one of the bench's worlds, with a random receiver and perhaps a fault.

Its faults share no code with the emulators'. It answers the measurement hook with `serving`, and
is a self-test's scanner by itself.
"""

import numpy as np
from walking_radio import WalkingRadio

from beamtrack.channel.families import FAMILIES, draw_world

NOISE_DBM, SLOTS, SYMBOLS = -85.0, 50, 64
# What the self-test must name.
CAUSES = {
    "unwired": "unswitched",
    "broken-pin": "broken_pin",
    "reversed-pins": "reversed_pins",
    "untimed-pins": "untimed",
    "late-switch": "late",
    "slow-average": "late",
    "frozen-reading": "frozen",
    "milliwatts": "linear_units",
    "restart": "pins_reset",
}
KINDS = ("moving", "moving", "still", "fading", "absent")


class WiredRadio:
    """`power` is [frames, beams], linear, and takes the place of a family's world."""

    serving = WalkingRadio.serving
    room, noise_db, sets_power = SLOTS - 1, NOISE_DBM, True

    def __init__(self, seed, fault=None, *, kind=None, power=None, frames=400, fault_frame=0):
        rng = self._rng = np.random.default_rng([seed, 22])
        self.family, self.lost = list(FAMILIES)[seed % len(FAMILIES)], 0.0
        self.kind = kind or KINDS[rng.integers(len(KINDS) - bool(fault))]
        self.snr_db, self.error_db = rng.uniform(12, 40), rng.choice([0, 0.3, 1, 1.5])
        traits = rng.random(4) < [0.3, 0.5, 0.2, 0.5]
        self.rounds, self.adds_noise, self.is_deaf, self._heeds_power = traits
        if power is None:
            world = draw_world(self.family, seed)
            power, self.lost = np.roll(world.power, rng.integers(2000), axis=0), world.lost
            power = power * 10 ** (self.snr_db / 10) / np.median(power.max(axis=1))
        self._power = power[:1] if self.kind == "still" else power * (self.kind != "absent")
        self.beams = self.indices = power.shape[1]
        self.bits = (self.beams - 1).bit_length()
        self.pin, self._is_stuck_high = rng.integers(self.bits), rng.random() < 0.3
        self._sent = [0] * rng.choice([1, 1, 2, 3])
        self.frames, self._fault, self._fault_frame = frames, fault, fault_frame
        self.frame = self._slot = 0
        self._average = self._last_dbm = None
        self._is_reset = False
        self.loss_db = {}

    def read(self, indices, power):
        if self._slot + len(indices) > self.room:
            self._enter(self.frame + 1)
        self._slot += len(indices) + 1
        return self._readings(indices, power)

    def rest_on(self, index, level_db):
        pass

    def answer(self, request):
        answer = {name: request[name] for name in ("version", "run", "seq")}
        self._enter(request["frame"])
        if request["type"] == "hello":
            self._is_reset = False
            return answer | {"radio": {"beams": self.beams}}
        if request["type"] == "scan":
            levels = self._readings(request["beams"], np.array(request["powers"]))
            return answer | {"power_db": levels.tolist(), "noise_db": NOISE_DBM}
        held, best = self._gain(self._beams([request["beam"]]))[0], self._gain(None).max()
        self.loss_db[self.frame] = min(10 * np.log10((best + 1e-9) / (held + 1e-9)), 60)
        return answer | {"end": self.frame + 1 >= self.frames}

    def _enter(self, frame):
        self._is_reset |= self._fault == "restart" and self.frame < self._fault_frame <= frame
        self.frame, self._slot = frame, 0

    @property
    def fault(self):
        return self._fault if self.frame >= self._fault_frame else None

    def _gain(self, beams):
        gain = self._power[self.frame % len(self._power)]
        return gain if beams is None else np.append(gain, 0)[np.minimum(beams, self.beams)]

    def _beams(self, indices):
        beams = np.array(indices)
        if self.fault == "unwired" or self._is_reset:
            return 0 * beams
        if self.fault == "broken-pin":
            return beams | 1 << self.pin if self._is_stuck_high else beams & ~(1 << self.pin)
        if self.fault == "reversed-pins":
            return sum((beams >> bit & 1) << (self.bits - 1 - bit) for bit in range(self.bits))
        return beams

    def _readings(self, indices, power):
        rng, count, queue = self._rng, len(indices), self._sent + indices
        self._sent = queue[count:]
        late = {"late-switch": queue[:count], "untimed-pins": indices[-1:] * count}
        snr = self._gain(self._beams(late.get(self.fault, indices)))
        snr = snr * (power if self._heeds_power else 1)
        snr = snr * rng.exponential(size=count) if self.kind == "fading" else snr
        noise = rng.normal(size=(count, 2)) @ [1, 1j] / np.sqrt(2 * SYMBOLS)
        level = snr + 1 if self.adds_noise else np.abs(np.sqrt(snr) + noise) ** 2
        for place in range(count * (self.fault == "slow-average")):
            self._average = level[place] = (level[place] + (self._average or level[place])) / 2
        dbm = NOISE_DBM + 10 * np.log10(level) + rng.normal(0, self.error_db, count)
        dbm = np.rint(dbm) if self.rounds else dbm
        is_unheard = (self.is_deaf & (dbm < NOISE_DBM + 3)) | (rng.random(count) < self.lost)
        if self.fault == "frozen-reading":
            strongest_dbm = NOISE_DBM + 10 * np.log10(self._gain(None).max() + 1)
            self._last_dbm = self._last_dbm or strongest_dbm
            return np.full(count, self._last_dbm)
        return np.where(
            is_unheard, -np.inf, 10 ** (dbm / 10) if self.fault == "milliwatts" else dbm
        )
