"""Stands in for IBM's service, so that the real IBMQBackend runs with no network.

Jobs are files in a folder, so another process can collect them.
"""

import copy
import json
from pathlib import Path

import numpy as np
from pytket.extensions.qiskit import IBMQBackend
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.cases_tket import noise_model, readout_rates

SAMPLER = "pytket.extensions.qiskit.backends.ibm.SamplerV2"


class Job:
    def __init__(self, path):
        self.path = path

    def job_id(self):
        return self.path.stem

    def status(self):
        return json.loads(self.path.read_text())["status"]

    def result(self, timeout=None):
        if self.status() != "DONE":
            raise RuntimeError(f"the job ended as {self.status()}")
        return PrimitiveResult(
            [
                SamplerPubResult(
                    DataBin(**{name: BitArray.from_samples(*each) for name, each in pub.items()})
                )
                for pub in json.loads(self.path.read_text())["pubs"]
            ]
        )


class Service:
    """Serves FakeManilaV2. `failing` holds the numbers of the jobs that end in an error."""

    def __init__(self, folder, *, conditional=False, per_job=300, failing=()):
        self.folder, self.failing = Path(folder), failing
        self.submitted, self.options = [], []

        class Device(FakeManilaV2):
            def configuration(self):
                found = super().configuration()
                found.conditional, found.max_experiments = conditional, per_job
                return found

        self.device = Device()

    def backend(self, name, **options):
        return self.device

    def job(self, job_id):
        return Job(self.folder / f"{job_id}.job")

    def connect(self, **options):
        return IBMQBackend("fake_manila", service=self, monitor=False, **options)

    def sampler(self):
        """The runtime's sampler, on biased readout errors: a fake device's own are symmetric."""
        service, random = self, np.random.default_rng(11)
        simulator = AerSimulator(noise_model=noise_model(*readout_rates(5)))

        class Filing(SamplerV2):
            def run(self, pubs, *, shots=None):
                number, stored = len(service.submitted), []
                service.submitted.append(pubs)
                service.options.append(self.options)
                for pub in pubs:  # one at a time, since a seeded run repeats its noise in each PUB
                    options = copy.deepcopy(self.options)
                    options.simulator.seed_simulator = int(random.integers(2**31))
                    data = SamplerV2(simulator, options).run([pub], shots=shots).result()[0].data
                    stored.append({k: (v.get_bitstrings(), v.num_bits) for k, v in data.items()})
                job = service.job(f"job{number}")
                status = "ERROR" if number in service.failing else "DONE"
                job.path.write_text(json.dumps({"status": status, "pubs": stored}))
                return job

        return Filing
