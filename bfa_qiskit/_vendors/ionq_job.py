"""Results from IonQ's own jobs, of which each circuit has one: a child of the job that was sent.

qiskit-ionq takes the children's results in the order in which they come, whatever their keys, and
gives none of them if the parent has failed.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.providers import JobStatus, JobV1

from bfa_core import BFAError

_ENDED = frozenset({"completed", "failed", "canceled"})
_Record = Mapping[str, Any]


class IonQJob(JobV1):
    """A job by its id. One that has no children is left to the provider."""

    def submit(self) -> None:
        """The provider has."""

    def cancel(self) -> None:
        self.backend().cancel_job(self.job_id())

    def status(self) -> JobStatus:
        """Done once every circuit has ended, if any has a result."""
        parent = self._record(self.job_id())
        if parent["status"] not in _ENDED:
            return JobStatus.RUNNING
        if parent["status"] == "completed":
            return JobStatus.DONE
        states = {child["status"] for child in self._children(parent)}
        if not states <= _ENDED:
            return JobStatus.RUNNING
        return JobStatus.DONE if "completed" in states else JobStatus.ERROR

    def result(self) -> Any:
        from qiskit_ionq.helpers import decompress_metadata_string

        self.wait_for_final_state()
        parent = self._record(self.job_id())
        children = self._children(parent)
        completed = parent["status"] == "completed"
        if not completed and all(child["status"] != "completed" for child in children):
            return _failure(parent)
        if not children or (completed and "results" not in parent):  # as in IonQ's older API
            return self.backend().retrieve_job(self.job_id()).result()
        for message in (parent.get("warning") or {}).get("messages", ()):
            warnings.warn(message, stacklevel=2)
        headers = decompress_metadata_string(parent["metadata"]["qiskit_header"])
        gathered = self._probabilities(parent) if completed else {}
        found: list[Mapping[str, int] | BFAError] = []
        for header, child in zip(headers, _matched(children, headers), strict=True):
            if child is None:
                found.append(BFAError("IonQ made no job for a circuit."))
            elif child["status"] != "completed":
                found.append(_failure(child))
            else:
                shares = gathered.get(child["id"]) or self._probabilities(child)
                found.append(self._counts(shares, header, parent))
        return found

    def _record(self, name: str) -> _Record:
        return {"id": name, **self.backend().client.retrieve_job(name)}

    def _children(self, parent: _Record) -> list[_Record]:
        return list(map(self._record, parent.get("child_job_ids") or parent.get("children") or ()))

    def _probabilities(self, job: _Record) -> _Record:
        return self.backend().client.get_results(job["results"]["probabilities"]["url"])

    def _counts(self, shares: _Record, header: _Record, parent: _Record) -> Mapping[str, int]:
        """Only the ideal simulator gives exact probabilities, from which shots must be drawn."""
        from qiskit_ionq.ionq_job import _build_counts

        backend = self.backend()
        noise = (parent.get("noise") or {}).get("model", backend.options.noise_model)
        seed = parent["metadata"].get("sampler_seed", "")
        counts, _ = _build_counts(
            shares,
            header["n_qubits"],
            header["meas_mapped"],
            int(parent["metadata"]["shots"]),
            use_sampler=backend.name == "ionq_simulator" and noise == "ideal",
            sampler_seed=int(seed) if seed.isdigit() else None,
        )
        return counts


def _matched(children: Sequence[_Record], headers: Sequence[_Record]) -> Sequence[_Record | None]:
    """The child of each circuit: by name if the children bear them, and otherwise as listed."""
    names = [header["name"] for header in headers]
    by_name = {child.get("name"): child for child in children}
    if (
        len(set(names)) == len(names)
        and by_name.keys() <= set(names)
        and len(by_name) == len(children)
    ):
        return list(map(by_name.get, names))
    if len(children) != len(names):
        raise BFAError(
            f"IonQ lists {len(children)} jobs for {len(names)} circuits, and not by their names."
        )
    return children


def _failure(job: _Record) -> BFAError:
    reason = (job.get("failure") or {}).get("error") or "no reason given"
    return BFAError(f"IonQ's job ended as {job['status']}: {reason}.")
