"""What a run's processes all import, loaded once by their parent before it forks them."""

import filelock  # noqa: F401
import scipy.special  # noqa: F401

import beamtrack.blocks.policy
import beamtrack.channel.medium
import beamtrack.policy.base  # noqa: F401
from beamtrack.support.kernel_cache import prepare_loading

prepare_loading()
