"""What holds for IonQ, through Cirq or Qiskit."""

from collections.abc import Mapping
from typing import Any

from bfa_core import BFAError
from bfa_core.adapters import listing
from bfa_core.adapters._shared import MOVES_QUBITS, option, refuse_options

IONQ_SHOTS = 10_000  # the most for one circuit on a processor, as qiskit-ionq declares


def check_ionq_options(options: Mapping[str, Any], settings: object) -> None:
    """Refuse the options of an IonQ job, and its `job_settings`, that would spoil a run."""
    refuse_options(options, {"dry_run": "gives no shots"})
    extra = options.get("extra_query_params") or {}
    if taken := sorted({"shots", "settings", "input"}.intersection(extra)):
        raise BFAError(
            f"extra_query_params would replace the job's {listing(taken)}. Use shots=, and the "
            "client's job_settings."
        )
    for each in (options.get("error_mitigation"), option(settings, "error_mitigation")):
        chosen = getattr(each, "value", each)
        if option(chosen, "debiasing") or option(chosen, "debias"):
            raise BFAError(f"IonQ's debiasing {MOVES_QUBITS}. Leave it out, and it is turned off.")
