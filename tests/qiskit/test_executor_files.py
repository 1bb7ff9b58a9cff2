"""The body of a result of IBM's Executor, as the runtime's own schema writes it."""

import importlib
import json

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit_ibm_runtime import SamplerV2

import bfa_core as bfa
from tests.qiskit.service import ibm_backend
from tests.versions import needs

pytestmark = needs("qiskit-ibm-runtime", "0.52", "the Executor's schema")
STATE = np.array([1, 1, 0, 0, 0], bool)  # 00011, from bit 0


def body(arrays, version="2_0"):
    from ibm_quantum_schemas.common import tensor

    schema = importlib.import_module(f"ibm_quantum_schemas.executor.version_{version}")
    kind = tensor.CompressedTensorModel if version == "2_0" else tensor.TensorModel
    item = schema.QuantumProgramResultItemModel(
        results={name: kind.from_numpy(array) for name, array in arrays.items()},
        metadata=schema.ItemMetadataModel(),
    )
    whole = schema.QuantumProgramResultModel(
        data=[item], metadata=schema.MetadataModel(chunk_timing=[])
    )
    return json.loads(whole.model_dump_json())


@pytest.fixture
def read(tmp_path):
    def read(document, **options):
        (tmp_path / "result.json").write_text(json.dumps(document, sort_keys=True))
        return bfa.read_counts(tmp_path / "result.json", **options)

    return read


def test_each_register_has_the_counts_that_the_sampler_gives(tmp_path, read):
    registers = ClassicalRegister(3, "z"), ClassicalRegister(2, "a")
    circuit = QuantumCircuit(QuantumRegister(5, "q"), *registers)
    circuit.x([0, 4])
    circuit.measure(range(5), range(5))
    backend = ibm_backend(tmp_path)
    job = SamplerV2(backend).run([circuit], shots=301)
    document = json.loads(backend.client.job_results(job.job_id()))
    with pytest.raises(bfa.BFAError, match="experiment="):
        read(document, flips_undone=True)
    for name, bits in job.result()[0].data.items():
        assert read(document, flips_undone=True, experiment=name).counts == bits.get_counts()


@pytest.mark.parametrize("version", ["0_2", "1_0", "1_1", "2_0"])
def test_the_flips_of_ibms_twirling_are_undone(read, version):
    flips = bfa.balanced_masks(5, seed=1)[:, None]
    arrays = {"meas": (flips ^ STATE).repeat(7, axis=1), "measurement_flips.meas": flips}
    shots = read(body(arrays, version))
    assert shots.counts == {"00011": 32 * 7} and len(shots.masks) == 32


def test_the_points_of_a_twirled_sweep_stay_apart(read):
    flips = np.stack([bfa.balanced_masks(5, seed=seed) for seed in (1, 2)], axis=1)[:, :, None]
    states = np.array([STATE, ~STATE])[:, None]
    document = body({"meas": (flips ^ states).repeat(3, axis=2), "measurement_flips.meas": flips})
    assert read(document, experiment="1").counts == {"11100": 96}
    assert read(document, experiment="0").counts == {"00011": 96}


def test_rows_take_the_users_masks(read):
    flips = bfa.balanced_masks(5, seed=1)
    document = body({"meas": (flips[:, None] ^ STATE).repeat(3, axis=1)})
    assert read(document, masks=flips).counts == {"00011": 96}
    with pytest.raises(bfa.BFAError, match="mask"):
        read(document)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": [90, 5]}, "damaged"),
        ({"shape": [2, 5]}, "damaged"),
        ({"shape": [10**9, 5]}, "unpacks to more"),
        ({"shape": [10**6, 1, 1]}, "unpacks to more"),
        ({"shape": [0, 5]}, "no shots"),
        ({"dtype": "c128"}, "classified"),
        ({"data": "AAAA"}, "damaged"),
        ({"data": "?"}, "damaged"),
    ],
)
def test_a_damaged_array_is_refused(read, change, cause):
    document = body({"meas": np.tile(STATE, (9, 1))})
    document["data"][0]["results"]["meas"] |= change
    with pytest.raises(bfa.BFAError, match=cause):
        read(document, flips_undone=True)


def test_a_later_schema_is_refused(read):
    with pytest.raises(bfa.BFAError, match="unknown schema"):
        read(body({"meas": STATE[None]}) | {"schema_version": "v3.0"}, flips_undone=True)
