"""What is known of a site's beam gains before the link runs."""

import msgspec
import numpy as np


class SiteMap(msgspec.Struct, frozen=True, kw_only=True):
    """Each beam's gain in each state. Gains are SNRs at full power, in dB.

    mean_db, spread_db: [states, beams]. start: [states], where passes begin.
    name, lane, place: the kind and layout of the states, as the learners take them.
    sector: [states], for sub-states of sectors: the strongest beam in each.
    """

    mean_db: np.ndarray
    spread_db: np.ndarray
    start: np.ndarray
    name: str = "cells"
    lane: np.ndarray | None = None
    place: np.ndarray | None = None
    sector: np.ndarray | None = None


class Sweeps(msgspec.Struct, frozen=True, kw_only=True):
    """Calibration: gain [rows, beams], as linear SNR at full power, and the rows in each pass.

    frames_per_row: how many frames one sweep took. readings: how many each entry is the mean of.
    """

    gain: np.ndarray
    lengths: np.ndarray
    frames_per_row: int = 1
    readings: int = 1


class Survey(msgspec.Struct, frozen=True, kw_only=True):
    """What is known of the site: a map from a model, sweeps from the site itself, or neither.

    site_map: None, or `mean_db` and `spread_db` [states, beams] of the gain, `start` [states] with
        the chance that a pass begins in each, and each one's `lane` and `place` on it, or None.
    sweeps: None, or `gain` [rows, beams] in time order, and `lengths`, the rows in each pass. A row
        took `frames_per_row` frames, and is the mean of `readings`. They have the reports' error.
    unit_power: for a recording, the power in its own unit that stands for a gain of 1.

    A gain is a linear SNR at full power, as from `Link.gains`. A model of stations gives both.
    """

    site_map: SiteMap | None = None
    sweeps: Sweeps | None = None
    unit_power: float | None = None
