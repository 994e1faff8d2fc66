"""Several users on one link: how many, and how they share a frame."""

import msgspec

MAX_USERS, MAX_RF_CHAINS = 64, 4
SCHEDULERS = ("pf", "round-robin", "max-rate")
# Two OFDM symbols at 120 kHz, as a short uplink control channel takes.
REPORT_S = 2 * 125e-6 / 14


class Users(msgspec.Struct, frozen=True, kw_only=True):
    """Up to `count` users at a time, who are numbered from 0. A number is free once its UE leaves.

    scheduler: "pf", "round-robin" or "max-rate". rf_chains: the users a station serves at once.
    pf_memory: the weight that a user's mean rate keeps from one frame to the next.
    report_s: what each report of a round takes after the first, which the turnaround holds.
    share_beacons: False where a radio asks for one user at a time, so that none hears another's.
    """

    count: int
    scheduler: str = "pf"
    rf_chains: int = 1
    pf_memory: float = 0.98
    report_s: float = REPORT_S
    share_beacons: bool = True
