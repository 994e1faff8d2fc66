"""What a self-test found, in words that name the cause and the remedy."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from beamtrack.radio.self_test.remedy import Remedy
from beamtrack.support.errors import RunError

log = logging.getLogger(__name__)

Outcome = Literal["stops", "warns", "remedied", "undecided"]
# Of several tests, the one whose verdict comes later here speaks for all.
_VERDICTS = "undecided", "sound", "remedied", "faulty"


@dataclass(frozen=True)
class Finding:
    """`cause` is a fixed name. An "undecided" finding blames nothing."""

    cause: str
    outcome: Outcome
    sentence: str
    end: str = ""

    @property
    def key(self) -> str:
        """The same for findings that differ only in the levels or the beams that they quote."""
        names_more = self.cause in ("broken_pin", "late")
        return (
            self.sentence.partition(" such as")[0]
            if names_more
            else self.end + self.cause + self.outcome
        )


@dataclass
class SelfTest:
    """What a self-test of a radio found, and what it read.

    findings: each with a `cause`, an `outcome` and a `sentence`; none for a sound radio.
    contrast_db: between a strong beam and a weak one. repeat_db: a reading's standard deviation.
    sweeps: [sweeps, beams], in dB. as_wired: [beams], one without the remedy, if there is one.
    steps: [2, scans, readings], the levels after a switch to the strong beam and to the weak one.
    unchecked_bits: those of the index that were shown neither to work nor to be dead.
    is_order_checked: False if no sweep showed a lobe, so that the pins may be in any order.
    bits_db: for each bit of the index, how much two beams differ that differ only in it.
    receiver: if both ends steer, the same of that end; `findings` are then those of both.
    """

    findings: list[Finding] = field(default_factory=list)
    remedy: Remedy = Remedy()
    readings: int = 0
    contrast_db: float | None = None
    repeat_db: float | None = None
    noise_db: float | None = None
    as_wired: np.ndarray | None = field(default=None, repr=False)
    sweeps: list[np.ndarray] = field(default_factory=list, repr=False)
    steps: np.ndarray | None = field(default=None, repr=False)
    unchecked_bits: list[int] = field(default_factory=list)
    is_order_checked: bool = False
    bits_db: list[float] = field(default_factory=list)
    # Whether every question was answered, so that only a change calls for another test.
    is_complete: bool = False
    is_heard_at_once: bool = False
    receiver: "SelfTest | None" = None

    @property
    def verdict(self) -> str:
        """The worst of "faulty", "remedied", "undecided" and "sound"."""
        outcomes = {finding.outcome for finding in self.findings}
        if outcomes & {"stops", "warns"}:
            return "faulty"
        if "remedied" in outcomes:
            return "remedied"
        return "sound" if self.is_complete and not outcomes else "undecided"

    def name_end(self, end: str) -> None:
        """In the findings that are about an array, and not about the readings."""
        self.findings = [
            replace(each, end=end, sentence=f"At the {end}: {each.sentence}")
            if each.cause in ("unswitched", "broken_pin", "reversed_pins")
            else each
            for each in self.findings
        ]

    def announce(self, said: set[str], when: str = "") -> None:
        """Warn of each finding that is not yet `said`. Raises RunError if no run can work."""
        for finding in self.findings:
            if finding.outcome == "stops":
                raise RunError(
                    f"the self-test{when} failed. {finding.sentence} To run all the same, set "
                    "self_test=false."
                )
            if finding.key not in said:
                said.add(finding.key)
                log.warning("Self-test%s: %s", when, finding.sentence)
        if not self.findings:
            log.info("self-test%s: %s", when, self.verdict)

    def summary(self) -> dict[str, Any]:
        names = "readings", "contrast_db", "repeat_db", "unchecked_bits", "is_order_checked"
        figures = {name: getattr(self, name) for name in names}
        causes = list(dict.fromkeys(finding.cause for finding in self.findings))
        hold = (self.receiver or self).remedy.hold
        return {"verdict": self.verdict, "causes": causes, **figures, "hold": hold}


def summary_of(tests: list[SelfTest]) -> dict[str, Any]:
    """The figures of the last test that decided anything, with every fault that any has found."""
    latest = ([SelfTest(), *tests] + [test for test in tests if test.verdict != "undecided"])[-1]
    faults = [f for test in tests for f in test.findings if f.outcome != "undecided"]
    return replace(latest, findings=faults or latest.findings).summary() | {"tests": len(tests)}


def after(first: SelfTest, later: dict[str, Any]) -> dict[str, Any]:
    """The summary of later tests, with that of one made before them."""
    both = first.summary(), later
    worst = max(both, key=lambda each: _VERDICTS.index(each["verdict"]))
    causes = dict.fromkeys(c for s in both for c in s["causes"] if s is worst or c != "unheard")
    hold = (both[0]["hold"] + 1) * (later["hold"] + 1) - 1
    return later | worst | {"causes": list(causes), "hold": hold, "tests": later["tests"] + 1}


def linear_units(lowest: float, highest: float) -> Finding:
    return Finding(
        "linear_units",
        "stops",
        f"The readings lie between {lowest:.3g} and {highest:.3g}, so they are linear powers, such "
        "as mW, and not dB or dBm. Give 10·log10 of each, and noise_db in the same unit.",
    )


def frozen(level_db: float, is_sure: bool) -> Finding:
    return Finding(
        "frozen",
        "stops" if is_sure else "warns",
        f"The reading is frozen: it is exactly {level_db:.6g} dB on every beam, every time. See "
        "that the receiver runs, and that each call measures anew or waits for a new value. If it "
        "does, and is that steady, then the array does not switch its beams.",
    )


def unswitched(over_db: float, is_sure: bool, by_level_alone: bool) -> Finding:
    doubt = f" If the UE is off, noise_db is {over_db:.0f} dB too low." if by_level_alone else ""
    return Finding(
        "unswitched",
        "stops" if is_sure else "warns",
        f"The array does not switch its beams: a signal is heard, {over_db:.0f} dB over the noise, "
        "but every beam reads the same. See that the pins are wired and are outputs, or that "
        f"set_beam reaches the array, also after a restart.{doubt}",
    )


def unheard(constant_db: float | None, level_db: float | None) -> Finding:
    """`level_db` is what all beams read, where no noise level tells whether that is a signal."""
    if level_db is None:
        sentence = (
            "No beam stands out, so the self-test cannot judge the radio, and is repeated later. "
            "See that the UE is on and in view, and that the array switches its beams."
        )
    else:
        sentence = (
            f"Every beam reads about {level_db:.0f} dB. If that is over the receiver's noise, the "
            "array does not switch its beams: see that set_beam reaches it. If not, the UE is not "
            "heard. Give noise_db, so that the self-test can tell; it is repeated later."
        )
    if constant_db is not None:
        sentence += (
            f" Every reading was exactly {constant_db:.6g} dB, so unless that is the receiver's "
            "floor, the reading is frozen."
        )
    return Finding("unheard", "undecided", sentence)


def late(hold: int) -> Finding:
    more = "once more" if hold == 1 else f"{hold} times more"
    return Finding(
        "late",
        "remedied",
        "A reading is still of the beam before: the array switches late or settles slowly, or the "
        f"receiver's reading lags. Each beam is now read {more}, and only its last reading counts. "
        "To save that time, let the beam settle before it is read.",
    )


def untimed() -> Finding:
    return Finding(
        "untimed",
        "remedied",
        "The pins are not timed: the array switches as a command arrives, so a scan reads a later "
        "beam than it asked for. Each beam now has a scan of its own. To save that time, carry "
        "out each command at its time.",
    )


def unsettled(readings: int, is_sure: bool) -> Finding:
    return Finding(
        "unsettled",
        "stops" if is_sure else "warns",
        f"A reading is still of the beam before, {readings} reading(s) after the switch, and no "
        "longer wait was shown to mend that. Let the beam settle before it is read, and shorten "
        "the receiver's averaging.",
    )


def broken_pin(bit: int, pair: tuple[int, int]) -> Finding:
    return Finding(
        "broken_pin",
        "warns",
        f"Bit {bit} of the beam's index is dead: beams that differ only in it, such as {pair[0]} "
        f"and {pair[1]}, read the same. Unless the codebook holds them twice, the pin is broken or "
        "stuck, and up to half of the beams cannot be reached. Check that pin's wire.",
    )


def reversed_pins(bits: int, can_remedy: bool) -> Finding:
    seen = (
        f"The pins are in reverse order: a sweep shows a lobe only when the index's {bits} bits "
        "are reversed."
    )
    if can_remedy:
        doubt = "A planar codebook can look the same; if the wiring is right, set self_test=false."
        return Finding("reversed_pins", "remedied", f"{seen} They are now sent that way. {doubt}")
    mend = "Some beams then have no index, so turn the connector round, or reverse the bits."
    return Finding("reversed_pins", "warns", f"{seen} {mend}")


def pins_reset(is_sure: bool) -> Finding:
    if not is_sure:
        return Finding(
            "pins_reset",
            "undecided",
            "No beam stood out until the radio was set up anew. Unless the UE was blocked until "
            "just then, the radio has restarted, with its pins reset.",
        )
    return Finding(
        "pins_reset",
        "remedied",
        "The array had stopped switching its beams, and does again now that the radio was set up "
        "anew. It has most likely restarted, with its pins reset.",
    )
