"""Streaming blocks: ports, parameters and a call into the maths.

Modules here import their maths inside methods, so that listing and checking stay quick.
"""

from typing import TYPE_CHECKING

from beamtrack.support.exports import Exports

# A line here makes a name public. It loads on first use.
if TYPE_CHECKING:
    from beamtrack.blocks.adc import Adc as Adc
    from beamtrack.blocks.beacon_tx import BeaconTx as BeaconTx
    from beamtrack.blocks.beam_failure import BeamFailure as BeamFailure
    from beamtrack.blocks.binary_road_channel import BinaryRoadChannel as BinaryRoadChannel
    from beamtrack.blocks.carrier_offset import CarrierOffset as CarrierOffset
    from beamtrack.blocks.cdl_channel import CdlChannel as CdlChannel
    from beamtrack.blocks.data_phase import DataPhase as DataPhase
    from beamtrack.blocks.deepmimo_channel import DeepmimoChannel as DeepmimoChannel
    from beamtrack.blocks.detector import Detector as Detector
    from beamtrack.blocks.emulator import Emulator as Emulator
    from beamtrack.blocks.feedback import Feedback as Feedback
    from beamtrack.blocks.feedback_faults import FeedbackFaults as FeedbackFaults
    from beamtrack.blocks.feedback_log import FeedbackLog as FeedbackLog
    from beamtrack.blocks.gnuradio_sink import GnuradioSink as GnuradioSink
    from beamtrack.blocks.gnuradio_source import GnuradioSource as GnuradioSource
    from beamtrack.blocks.iq_radio import IqRadio as IqRadio
    from beamtrack.blocks.learner import Learner as Learner
    from beamtrack.blocks.markov_channel import MarkovChannel as MarkovChannel
    from beamtrack.blocks.matched_filter import MatchedFilter as MatchedFilter
    from beamtrack.blocks.measurement_radio import MeasurementRadio as MeasurementRadio
    from beamtrack.blocks.metrics import Metrics as Metrics
    from beamtrack.blocks.nr_data_phase import NrDataPhase as NrDataPhase
    from beamtrack.blocks.nr_rx import NrRx as NrRx
    from beamtrack.blocks.nr_tx import NrTx as NrTx
    from beamtrack.blocks.pacer import Pacer as Pacer
    from beamtrack.blocks.phase_noise import PhaseNoise as PhaseNoise
    from beamtrack.blocks.plan_walker import PlanWalker as PlanWalker
    from beamtrack.blocks.policy import Policy as Policy
    from beamtrack.blocks.policy_service import PolicyService as PolicyService
    from beamtrack.blocks.ray_traced_channel import RayTracedChannel as RayTracedChannel
    from beamtrack.blocks.road_channel import RoadChannel as RoadChannel
    from beamtrack.blocks.sigmf_sink import SigmfSink as SigmfSink
    from beamtrack.blocks.sigmf_source import SigmfSource as SigmfSource
    from beamtrack.blocks.synchroniser import Synchroniser as Synchroniser
    from beamtrack.blocks.telemetry import Telemetry as Telemetry
    from beamtrack.blocks.timing_offset import TimingOffset as TimingOffset
    from beamtrack.blocks.trace_channel import TraceChannel as TraceChannel
    from beamtrack.blocks.ue_beams import UeBeams as UeBeams
    from beamtrack.blocks.umi_channel import UmiChannel as UmiChannel
    from beamtrack.blocks.usrp_emulator import UsrpEmulator as UsrpEmulator
    from beamtrack.blocks.usrp_radio import UsrpRadio as UsrpRadio

_exports = Exports(__name__, __file__)
__all__ = _exports.names()
__getattr__, __dir__ = _exports.get, _exports.listing
