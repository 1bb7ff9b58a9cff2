"""Results that were saved as JSON, against the counts that Qiskit gives for them."""

import base64
import io
import json
import tracemalloc
import zlib

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import BitArray, StatevectorEstimator, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder

from bfa_core.errors import BFAError
from tests.qiskit.support import ADAPTER, basis_state


def saved(result, **options):
    return json.loads(json.dumps(result, cls=RuntimeEncoder, **options))


def two_registers(angle):
    circuit = QuantumCircuit(
        QuantumRegister(4), ClassicalRegister(3, "z"), ClassicalRegister(9, "a")
    )
    circuit.x(0)
    circuit.ry(angle, [1, 3])
    circuit.measure(range(4), [0, 2, 4, 11])
    return circuit


@pytest.mark.parametrize("memory_only", [False, True])
def test_a_backends_result(memory_only):
    circuits = [two_registers(1.0), basis_state("001")]
    result = AerSimulator().run(circuits, shots=50, memory=True, seed_simulator=1).result()
    expected = [{k.replace(" ", ""): n for k, n in each.items()} for each in result.get_counts()]
    plain = json.loads(json.dumps(result.to_dict(), default=str))
    for experiment in plain["results"] if memory_only else ():
        del experiment["data"]["counts"]
    assert ADAPTER.saved_counts(plain) == ADAPTER.saved_counts(saved(result)) == expected


def test_a_samplers_result_has_a_table_for_each_row_of_parameters():
    pubs = [(two_registers(Parameter("t")), [[0.4], [2.0]]), basis_state("001")]
    result = StatevectorSampler(seed=1).run(pubs, shots=50).result()
    expected = [*(result[0].join_data().get_counts(row) for row in range(2)), {"001": 50}]
    assert ADAPTER.saved_counts(saved(result, sort_keys=True)) == expected
    assert ADAPTER.saved_counts(saved(list(result))) == expected
    assert ADAPTER.saved_counts(saved(result[1].data)) == [{"001": 50}]
    assert ADAPTER.saved_counts(saved(result[0].data.a[1])) == [result[0].data.a.get_counts(1)]


def test_an_array_in_fortran_order():
    array = np.asfortranarray(np.arange(12, dtype=np.uint8).reshape(6, 2))
    bits = BitArray(array, 12)
    assert ADAPTER.saved_counts(saved(bits)) == [bits.get_counts()]


@pytest.mark.parametrize(
    "document",
    [{"01": 3}, [], ["01"], 7, {"results": [1]}, {"counts": {}}, {"__type__": []}, [{"0": 1}]],
)
def test_other_documents_are_not_claimed(document):
    assert ADAPTER.saved_counts(document) is None


def test_objects_named_in_the_metadata_are_left_alone():
    document = saved(StatevectorSampler().run([basis_state("01")], shots=3).result())
    document["__value__"]["metadata"] = {
        "__type__": "settings",
        "__module__": "no_such_module",
        "__class__": "Missing",
        "__value__": {},
    }
    assert ADAPTER.saved_counts(document) == [{"01": 3}]


def bit_array(data, num_bits=8):
    text = base64.b64encode(zlib.compress(data)).decode()
    array = {"__type__": "ndarray", "__value__": text}
    return {"__type__": "BitArray", "__value__": {"array": array, "num_bits": num_bits}}


def header(shape, descr="|u1"):
    stream = io.BytesIO()
    fields = {"descr": descr, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, fields)
    return stream.getvalue()


def experiment(counts, **head):
    return {"success": True, "results": [{"data": {"counts": counts}, "header": head}]}


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (bit_array(header((2**40, 1))), "limit of 256 MiB"),
        (bit_array(header((200_000, 1, 1)) + bytes(200_000)), "100,000 circuits"),
        (bit_array(header((4, 1)) + bytes(2**25)), "length"),
        (bit_array(header((4, 1)) + bytes(3)), "length"),
        (bit_array(header((4, 1), "|O") + bytes(32)), "not of bytes"),
        (bit_array(header((4, 1)) + bytes(4), num_bits=9), "for 9 bits"),
        (bit_array(b"text"), "NumPy's format"),
        ({"__type__": "PrimitiveResult", "__value__": {}}, "damaged"),
        (experiment({"0x1": 1}), "memory_slots"),
        (experiment({"0x1": 1}, memory_slots=10**12), "above the limit"),
        (experiment({"0x9": 1}, memory_slots=2), "not one of 2 bits"),
        (experiment({"0x1": -1}, memory_slots=2), "count"),
        (experiment({}, memory_slots=2), "no counts"),
    ],
)
def test_a_damaged_or_oversized_result_is_refused_before_memory_is_taken(document, cause):
    tracemalloc.start()
    try:
        with pytest.raises(BFAError, match=cause):
            ADAPTER.saved_counts(document)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_an_estimators_result_is_refused():
    result = StatevectorEstimator().run([(QuantumCircuit(1), "Z")]).result()
    with pytest.raises(BFAError, match="holds no bits"):
        ADAPTER.saved_counts(saved(result))
