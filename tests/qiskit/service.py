"""A stand-in for IBM's service, which keeps its jobs in a folder and runs them on Aer.

The HTTP client, the login and the look-up of backends are replaced. `IBMBackend`, `SamplerV2`,
sessions, jobs and the encoding of requests and results are qiskit-ibm-runtime's own.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

from tests.qiskit.support import P01, P10, readout_model
from tests.versions import older

if SPEAKS := not older("qiskit-ibm-runtime", "0.52"):  # earlier releases send another format
    from ibm_quantum_schemas.common.tensor import CompressedTensorModel
    from ibm_quantum_schemas.executor import version_2_0 as schema
    from qiskit_ibm_runtime.circuit import MeasureReset, MidCircuitMeasure
    from qiskit_ibm_runtime.quantum_program import params_converters

INSTANCE = "crn:stand-in-instance"
# measure_2 and measure_reset read through a spare qubit, which has errors of its own.
SPARE, SPARE_P01, SPARE_P10 = 5, 0.08, 0.24


class Client:
    """Takes the place of `RuntimeClient`. Jobs whose numbers are in `failing` fail.

    Attributes:
        runs: False leaves each job without a result, for those that are too large to simulate.
        expired: The batches and sessions that take no more jobs.
    """

    _instance = INSTANCE

    def __init__(self, folder, failing=(), fake=None):
        self.folder = Path(folder)
        self.failing = failing
        self.fake = fake or FakeManilaV2()
        self.target = None
        self.requests = []
        self.programs = []
        self.sessions = []
        self.opened = []
        self.expired = set()
        self.queued = False
        self.runs = True

    def backend_properties(self, name, **_):
        return json.loads((Path(self.fake.dirname) / self.fake.props_filename).read_text())

    def backend_status(self, name):
        state = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1.0.0", **state}

    def cloud_usage(self):
        return {}

    def create_session(self, backend, instance, max_time, mode):
        self.opened.append(mode + "'" * len(self.opened))
        return {"id": self.opened[-1]}

    def close_session(self, session_id):
        self.expired.add(session_id)

    def session_details(self, session_id):
        return {"state": "closed" if session_id in self.expired else "open"}

    @staticmethod
    def decoded(params):
        converter = params_converters.QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
        return converter.decoder(converter.model(**params))[0]

    def program_run(self, *, program_id, backend_name, params, session_id, **_):
        if session_id in self.expired:
            raise RuntimeError("this session takes no more jobs")
        program = self.decoded(params)
        validate_isa_circuits([item.circuit for item in program.items], self.target)
        self.requests.append(params)
        self.programs.append(program)
        self.sessions.append(session_id)
        number = len(list(self.folder.glob("job-*")))
        fails = number in self.failing or not self.runs
        result = "" if fails else _execute(program, params, number)
        (self.folder / f"job-{number}").write_text(result)
        return {"id": f"job-{number}", "backend": backend_name}

    def job_get(self, job_id, **_):
        status = "Queued" if self.queued else "Completed" if self.job_results(job_id) else "Failed"
        return {"id": job_id, "program": {"id": "executor"}, "state": {"status": status}}

    def job_results(self, job_id):
        return (self.folder / job_id).read_text()


def _execute(program, params, number):
    model = readout_model([*P01, SPARE_P01], [*P10, SPARE_P10])
    sampler = SamplerV2.from_backend(AerSimulator(noise_model=model), seed=(number + 1) << 40)
    pubs = [(_for_aer(item.circuit), item.circuit_arguments) for item in program.items]
    items = [
        schema.QuantumProgramResultItemModel(
            results={
                name: CompressedTensorModel.from_numpy(
                    np.ascontiguousarray(bits.to_bool_array(order="little"))
                )
                for name, bits in result.data.items()
            },
            metadata=schema.ItemMetadataModel(),
        )
        for result in sampler.run(pubs, shots=program.shots).result()
    ]
    return schema.QuantumProgramResultModel(
        data=items,
        metadata=schema.MetadataModel(chunk_timing=[]),
        passthrough_data=params["quantum_program"]["passthrough_data"],
        semantic_role=params["quantum_program"]["semantic_role"],
    ).model_dump_json()


def _for_aer(circuit):
    wide = QuantumCircuit(SPARE + 1)
    for register in circuit.cregs:
        wide.add_register(register)
    for item in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if not item.name.startswith("measure_"):
            wide.append(item.operation, qubits, item.clbits)
            continue
        wide.cx(qubits[0], SPARE)
        wide.measure(SPARE, item.clbits[0])
        wide.reset([SPARE, *qubits] if item.name == "measure_reset" else SPARE)
    return wide


def ibm_backend(folder, failing=()):
    """A real `IBMBackend`, five qubits in a line. Its `client` has the requests that it got."""
    if not SPEAKS:
        pytest.skip("the stand-in for IBM's service needs qiskit-ibm-runtime 0.52")
    backend = connected(Client(folder, failing))
    for instruction in (MidCircuitMeasure(), MeasureReset()):
        backend.target.add_instruction(instruction, {(qubit,): None for qubit in range(5)})
    return backend


def connected(client, configuration=None, fractional=False):
    """A real `IBMBackend` that is described as the client's fake device is."""
    service = QiskitRuntimeService.__new__(QiskitRuntimeService)  # __init__ would log in
    service._channel = "ibm_quantum_platform"
    service._active_api_client = client
    service._api_clients = {INSTANCE: client}
    configuration = configuration or client.fake.configuration()
    backend = IBMBackend(configuration, service, client, instance=INSTANCE)
    backend.options.use_fractional_gates = fractional
    service.backend = lambda name: backend
    client.target = backend.target
    backend.client = client
    return backend
