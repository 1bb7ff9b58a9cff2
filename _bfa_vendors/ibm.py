"""What holds for IBM's devices, through Qiskit or pytket."""

from bfa_core import BFAError
from bfa_core.adapters._shared import option

# IBM's limits on one job: circuits times shots, and readings sent to conditions. Of those
# transfers, 2,400 of one bit fit, and so do 300 of 60 bits.
IBM_EXECUTIONS = 10_000_000
IBM_TRANSFERS = 2400
IBM_TRANSFER_OVERHEAD = 8
IBM_TRANSFER_BUDGET = 300 * (60 + IBM_TRANSFER_OVERHEAD)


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
