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
    """A map from a site model, or sweeps from the site itself; neither if nothing is known.

    With several stations a model gives both, since handover is tuned on passes with blockers.

    unit_power: for a recording, the power in its own unit that stands for an SNR of 1.
    """

    site_map: SiteMap | None = None
    sweeps: Sweeps | None = None
    unit_power: float | None = None
