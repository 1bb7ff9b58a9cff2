"""Google's real client, from the engine down to its stream, over a stand-in for the gRPC stub."""

import asyncio
import threading
from typing import NamedTuple

import cirq
import cirq_google
import numpy as np
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_client, util, virtual_engine_factory
from cirq_google.engine.engine import EngineContext
from google.api_core import exceptions

from tests.vendors.device import misread

WILLOW = virtual_engine_factory.create_device_spec_from_processor_id("willow_pink")
ROW = [cirq.GridQubit(6, column) for column in range(2, 7)]
State = quantum.ExecutionStatus.State


def only(qubits):
    """The specification of a part of the processor."""
    ids = sorted(map(v2.qubit_to_proto_id, qubits))
    part = v2.device_pb2.DeviceSpecification()
    part.CopyFrom(WILLOW)
    part.valid_qubits[:] = ids
    part.ClearField("qubit_attributes")
    for group in part.valid_targets:
        kept = [list(pair.ids) for pair in group.targets if set(pair.ids) <= set(ids)]
        del group.targets[:]
        for pair in kept:
            group.targets.add(ids=pair)
    return part


class Taken(NamedTuple):
    """A job as the engine read it. `rows` has each of its circuits at each point of its sweep."""

    circuits: list
    rows: list
    shots: int
    result: object


class Service:
    """Works out each job's result as it arrives, and gives it when it is asked for.

    Attributes:
        jobs: What it has taken, by name.
        configurations: The device of each, by its run or snapshot and its name.
        fails: The numbers of the jobs that fail.
        cut: The error with which the stream breaks once it has carried a job, if any.
        down: Whether every question about a job fails.
        deaf: Whether new jobs never arrive.
        moving: While this is clear, no job ends.
        arriving: While this is clear, what is on the stream does not arrive.
        most: The most jobs that were running at once.
    """

    def __init__(self):
        self.jobs = {}
        self.configurations = {("current", "default"): WILLOW}
        self.fails = set()
        self.cut = None
        self.down = False
        self.deaf = False
        self.moving = threading.Event()
        self.moving.set()
        self.arriving = threading.Event()
        self.arriving.set()
        self.most = 0
        self.cancelled = []
        self._running = set()
        self._programs = {}
        self._clients = []
        self._rng = np.random.default_rng(7)

    @property
    def rows(self):
        return [row for job in self.jobs.values() for row in job.rows]

    def processor(self, **context):
        """Through a client of its own, as another process would have."""
        client = engine_client.EngineClient(verbose=False)
        vars(client)["grpc_client"] = self
        self._clients.append(client)
        engine = cirq_google.Engine("project", context=EngineContext(client=client, **context))
        return engine.get_processor("willow")

    def sampler(self, **options):
        default = {"run_name": "current", "device_config_name": "default"}
        return cirq_google.ProcessorSampler(processor=self.processor(), **default | options)

    def close(self):
        self.moving.set()
        self.arriving.set()
        for client in self._clients:
            if "_stream_manager" in vars(client):
                client._stream_manager.stop()

    async def get_quantum_processor(self, request):
        key = quantum.DeviceConfigKey(run="current", config_alias="default")
        spec = util.pack_any(WILLOW)
        return quantum.QuantumProcessor(device_spec=spec, default_device_config_key=key)

    async def get_quantum_processor_config(self, request):
        *_, revision, _, name = request.name.split("/")
        if (revision, name) not in self.configurations:
            raise exceptions.NotFound("No such configuration.")
        return quantum.QuantumProcessorConfig(
            name=request.name,
            device_specification=util.pack_any(self.configurations[revision, name]),
            characterization=util.pack_any(v2.metrics_pb2.MetricsSnapshot()),
        )

    async def quantum_run_stream(self, requests, timeout):
        replies = asyncio.Queue()
        tasks = []

        async def answer(request):
            await _until(self.arriving)
            both = request.create_quantum_program_and_job
            try:
                self._take(both.quantum_program, both.quantum_job)
                if self.cut:
                    raise self.cut
            except Exception as error:
                await replies.put(error)
                return
            await _until(self.moving)
            job = self._look_up(both.quantum_job.name)
            done = job.execution_status.state == State.SUCCESS
            body = {"result": self.jobs[job.name].result} if done else {"job": job}
            await replies.put(
                quantum.QuantumRunStreamResponse(message_id=request.message_id, **body)
            )

        async def listen():
            async for request in requests:
                tasks.append(asyncio.create_task(answer(request)))

        async def responses():
            tasks.append(asyncio.create_task(listen()))
            while not isinstance(reply := await replies.get(), Exception):
                yield reply
            raise reply

        return responses()

    async def create_quantum_program(self, request):
        self._programs[request.quantum_program.name] = request.quantum_program
        return request.quantum_program

    async def create_quantum_job(self, request):
        self._take(self._programs[request.parent], request.quantum_job)
        if self.cut:
            raise self.cut
        return request.quantum_job

    async def get_quantum_job(self, request):
        if self.down:
            raise ConnectionError("The network is down.")
        return self._look_up(request.name)

    async def get_quantum_result(self, request):
        return self.jobs[request.parent].result

    async def cancel_quantum_job(self, request):
        self.cancelled.append(request.name)

    def _look_up(self, name):
        if name not in self.jobs:
            raise exceptions.NotFound("No such job.")
        state = State.RUNNING
        if self.moving.is_set():
            self._running.discard(name)
            state = State.FAILURE if list(self.jobs).index(name) in self.fails else State.SUCCESS
        return quantum.QuantumJob(name=name, execution_status={"state": state})

    def _take(self, program, job):
        if self.deaf:
            raise exceptions.PermissionDenied("No reservation.")
        code = util.unpack_any(program.code, v2.program_pb2.Program())
        serializer = cirq_google.CIRCUIT_SERIALIZER
        if code.keyed_circuits:
            circuits = [each[-1] for each in serializer.deserialize_multi_program(code)]
        else:
            circuits = [serializer.deserialize(code)]
        (sweep,) = util.unpack_any(
            job.run_context, v2.run_context_pb2.RunContext()
        ).parameter_sweeps
        chosen = job.scheduling_config.processor_selector.device_config_selector
        spec = self.configurations[chosen.snapshot_id or chosen.run_name, chosen.config_alias]
        device = cirq_google.GridDevice.from_proto(spec)
        rows = []
        result = v2.result_pb2.Result()
        for circuit in circuits:
            device.validate_circuit(circuit)
            own = [
                cirq.resolve_parameters(circuit, row) for row in v2.sweep_from_proto(sweep.sweep)
            ]
            found = [self._run(each, sweep.repetitions) for each in own]
            v2.results_to_proto([found], v2.find_measurements(circuit), out=result)
            rows += own
        packed = quantum.QuantumResult(result=util.pack_any(result))
        self.jobs[job.name] = Taken(circuits, rows, sweep.repetitions, packed)
        self._running.add(job.name)
        self.most = max(self.most, len(self._running))

    def _run(self, circuit, shots):
        ideal = cirq.Simulator(seed=int(self._rng.integers(2**31))).run(circuit, repetitions=shots)
        read = {
            each.key: misread(
                ideal.measurements[each.key], [q.col % 8 for q in each.qubits], self._rng
            )
            for each in v2.find_measurements(circuit)
        }
        return cirq.ResultDict(measurements=read)


async def _until(event):
    while not event.is_set():
        await asyncio.sleep(0.001)
