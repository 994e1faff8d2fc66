"""The types that blocks' ports carry."""

from beamtrack.blocks._messages import (
    Ack,
    Action,
    Burst,
    Evidence,
    Frame,
    FrameResult,
    Gamma,
    Model,
    Reception,
    Report,
    Service,
    Share,
    Strongest,
    Truth,
)
from beamtrack.learning.base import Episode, StateSpace
from beamtrack.phy.link import Link
from beamtrack.phy.stations import Stations
from beamtrack.phy.survey import Survey
from beamtrack.phy.users import Users
from beamtrack.phy.wide_beams import WideBeams

__all__ = [
    "Ack",
    "Action",
    "Burst",
    "Episode",
    "Evidence",
    "Frame",
    "FrameResult",
    "Gamma",
    "Link",
    "Model",
    "Reception",
    "Report",
    "Service",
    "Share",
    "StateSpace",
    "Stations",
    "Strongest",
    "Survey",
    "Truth",
    "Users",
    "WideBeams",
]
