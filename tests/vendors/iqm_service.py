"""IQM's real client, backend and job, over a stand-in for the server: Adonis with feed-forward."""

from types import SimpleNamespace
from uuid import UUID

import numpy as np
from iqm.iqm_client import IQMClient
from iqm.qiskit_iqm import IQMBackend, IQMFakeAdonis
from iqm.station_control.client.job_trackers import CircuitJobTracker
from iqm.station_control.interface.models.jobs_new import JobData
from qiskit.circuit.library import RGate

from tests.vendors.device import misread


class Server:
    """Runs each job as it is submitted, with a state vector for every shot.

    Args:
        steered: The qubits that can have a gate under a condition.

    Attributes:
        jobs: The definition of each job.
    """

    def __init__(self, steered=range(5)):
        self.client = SimpleNamespace(quantum_computer="adonis")
        self.jobs = []
        self._results = []
        self._rng = np.random.default_rng(7)
        plain = IQMFakeAdonis().architecture
        prx = plain.gates["prx"]
        loci = tuple((plain.qubits[qubit],) for qubit in steered)
        ways = {
            name: way.model_copy(update={"loci": loci}) for name, way in prx.implementations.items()
        }
        conditional = type(prx)(
            implementations=ways,
            default_implementation=prx.default_implementation,
            override_default_implementation={},
        )
        self._architecture = plain.model_copy(
            update={"gates": {**plain.gates, "cc_prx": conditional}}
        )

    def backend(self):
        return IQMBackend(IQMClient(executor=self, storage=self))

    def get_dynamic_quantum_architecture(self, calibration_set_id):
        return self._architecture

    def submit_job(self, definition, **_):
        self.jobs.append(definition)
        self._results.append([self._run(each, definition.shots) for each in definition.circuits])
        return CircuitJobTracker(job_data=self.get_job(UUID(int=len(self.jobs))), _executor=self)

    def get_job(self, job_id):
        return JobData(id=job_id, type="circuit", status="completed")

    def get_job_payload(self, job_id, **_):
        return self.jobs[job_id.int - 1]

    def get_artifact_measurements(self, job_id):
        return self._results[job_id.int - 1]

    def _run(self, circuit, shots):
        names = self._architecture.qubits
        state = np.zeros((shots,) + (2,) * len(names), complex)
        state.reshape(shots, -1)[:, 0] = 1
        reads = {}
        for step in circuit.instructions:
            qubits = list(map(names.index, step.locus))
            view = np.moveaxis(state, [1 + q for q in qubits], range(1, 1 + len(qubits)))
            if step.name in ("prx", "cc_prx"):
                chosen = reads[step.args["feedback_key"]] if step.name == "cc_prx" else slice(None)
                matrix = RGate(step.args["angle"], step.args["phase"]).to_matrix()
                view[chosen] = np.einsum("ab,sb...->sa...", matrix, view[chosen])
            elif step.name == "cz":
                view[:, 1, 1] *= -1
            elif step.name == "measure":
                weights = (abs(view) ** 2).reshape(shots, 2, -1).sum(axis=2)
                held = self._rng.random(shots) * weights.sum(axis=1) < weights[:, 1]
                view[held, 0] = 0
                view[~held, 1] = 0
                reads[step.args["key"]] = misread(held[:, None], qubits, self._rng)[:, 0].astype(
                    bool
                )
            else:
                assert step.name == "barrier"
        return {key: read[:, None].astype(int).tolist() for key, read in reads.items()}
