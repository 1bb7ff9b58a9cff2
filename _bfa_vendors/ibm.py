"""What holds for IBM's devices, through Qiskit or pytket."""

from typing import Any

from bfa_core import BFAError
from bfa_core.adapters._shared import option

# IBM's limits on one job: circuits times shots, and readings sent to conditions. Of those
# transfers, 2,400 of one bit fit, and so do 300 of 60 bits.
IBM_EXECUTIONS = 10_000_000
IBM_TRANSFERS = 2400
IBM_TRANSFER_OVERHEAD = 8
IBM_TRANSFER_BUDGET = 300 * (60 + IBM_TRANSFER_OVERHEAD)

_MOST_SECONDS = 3 * 3600  # after which IBM cancels a job, and keeps none of its shots
_LOADING_SECONDS = 2.0  # of each job, in IBM's formula for usage
_SHARE_OF_TIME = 0.8  # that formula is only an estimate
_USUAL_REP_DELAY = 250e-6


def executions_in_time(device: Any, options: Any, owner: str, seconds: float) -> int:
    """The executions that fit in a job's time, by IBM's formula for usage.

    Args:
        options: Those of the sampler, and `owner` says where they are set.
        seconds: The length of one shot, without the delay between shots.
    """
    own: Any = option(options, "max_execution_time") or option(
        options, "environment.max_execution_time"
    )
    allowed = min(own or _MOST_SECONDS, _MOST_SECONDS)
    usual = getattr(device.configuration(), "default_rep_delay", None)
    delay: Any = option(options, "execution.rep_delay") or usual or _USUAL_REP_DELAY
    fitting = int((_SHARE_OF_TIME * allowed - _LOADING_SECONDS) / (delay + seconds))
    if fitting < 1:
        raise BFAError(
            f"IBM would cancel a job after {allowed} s, which leaves no time for shots once it is "
            f"loaded. Raise {owner}.max_execution_time."
        )
    return fitting


def ibm_reset_in_branch() -> BFAError:
    """The refusal of a conditional reset, which IBM's guide to dynamic circuits rules out."""
    return BFAError(
        "IBM's devices cannot reset a qubit under a condition. Measure the qubit, and apply an X "
        "if both the condition and that reading hold."
    )


def check_ibm_options(options: object, owner: str, *, conditions: bool = False) -> None:
    """Refuse the options of IBM's sampler that spoil flips, or that a circuit cannot have.

    Args:
        owner: Says where they are set.
        conditions: Whether any circuit has a condition.
    """
    if conditions and option(options, "dynamical_decoupling.enable"):
        raise BFAError(
            "IBM's dynamical decoupling cannot run a circuit with conditions. Set "
            f"{owner}.dynamical_decoupling.enable = False."
        )
    # An option left alone is None or Unset, and both are false.
    if option(options, "twirling.enable_measure"):
        raise BFAError(
            "IBM's measurement twirling would add flips of its own and discard their masks. Set "
            f"{owner}.twirling.enable_measure = False."
        )
    if (option(options, "execution.meas_type") or "classified") != "classified":
        raise BFAError(
            "Analogue readout gives no bits to flip back. Set "
            f'{owner}.execution.meas_type = "classified".'
        )
    if option(options, "execution.init_qubits") is False:
        raise BFAError(
            "Without a reset between shots, each shot's flips would carry over into the next. "
            f"Set {owner}.execution.init_qubits = True."
        )
