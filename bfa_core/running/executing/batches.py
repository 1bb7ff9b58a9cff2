"""Sends one batch and fetches it. Each of its circuits succeeds or fails alone."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from bfa_core.adapters.contract import Compiled
from bfa_core.adapters.registry import Adapted
from bfa_core.adapters.support import held_interrupts
from bfa_core.data import archive, bits
from bfa_core.data.bits import Array
from bfa_core.errors import BFAError, listing
from bfa_core.running.planning.schedule import Batch, Schedule

State = Literal["unsent", "running", "done", "failed"]
Note = Callable[[str, Mapping[str, Any]], None]


class BatchRun:
    """What has become of one batch. All that a file holds of it changes only through `apply`.

    Args:
        name: The name of its stage and its own number, as they stand in the keys of its records.
        note: Adds a record to the job, which hands it back to `apply`.

    Attributes:
        reads: For each place in the batch, its packed bits as the device read them, (shots,
            words); None until they are here.
        times: For each place, when it was sent and when it was collected; NaN if not known.
        attempt: The number of the latest job of the device for it, and `places` what that holds.
        ended: Whether that job will give nothing more.
        token: What finds that job from another process, if anything does.
        handle: What finds it in this process, for as long as fetching it could give something.
        error: The latest thing to go wrong. It may quote a credential, so it is never saved.
    """

    def __init__(self, schedule: Schedule, batch: Batch, name: str, note: Note) -> None:
        self.schedule = schedule
        self.batch = batch
        self._name = name
        self._note = note
        self.reads: list[Array | None] = [None] * len(batch.circuits)
        self.times = np.full((len(self.reads), 2), np.nan)
        self.attempt = -1
        self.places: list[int] = []
        self.ended = False
        self.token: Any = None
        self.handle: Any = None
        self.error: Exception | None = None

    @property
    def missing(self) -> list[int]:
        """The places that have no bits yet."""
        return [place for place, read in enumerate(self.reads) if read is None]

    @property
    def state(self) -> State:
        """A job that neither a token nor a handle finds has died with its process."""
        if not self.missing:
            return "done"
        if self.ended:
            return "failed"
        return "unsent" if self.token is None and self.handle is None else "running"

    @property
    def fetchable(self) -> bool:
        """Whether asking the backend could give bits, at no cost."""
        return self.state == "running" or (self.state == "failed" and self.handle is not None)

    def apply(self, kind: str, attempt: int, record: Mapping[str, Any]) -> None:
        """Take in a record, checked. It may be news, or older than what is known."""
        places = record["places"].tolist() if kind != "failed" else []
        archive.require(set(places) <= set(range(len(self.reads))), "a batch")
        if kind == "sent" and attempt > self.attempt:
            self.attempt = attempt
            self.places = places
            self.token = record["token"]
            self.handle = self.error = None
            self.times[places, 0] = record["time"]
        if kind == "back":
            shots = record["shots"]
            flat = record["reads"]
            entries = self.schedule.entries(self.batch.part(places))
            words = [bits.num_words(each.compiled.num_bits) for each, _ in entries]
            fits = shots.min() > 0 and flat.shape == (shots @ words,) and flat.dtype == bits.WORD
            archive.require(fits, "a batch")
            pieces = np.split(flat, np.cumsum(shots * words)[:-1])
            for place, piece, width in zip(places, pieces, words, strict=True):
                if self.reads[place] is None:
                    self.reads[place] = piece.reshape(-1, width)
                    self.times[place, 1] = record["time"]
        if attempt == self.attempt:
            self.ended = kind != "sent"
            if kind == "back":
                self.handle = None

    def send(self, target: Adapted) -> None:
        """Submit the circuits that are missing. Only an interrupt is raised."""
        places = self.missing
        part = self.batch.part(places)
        sent = {"places": np.array(places), "token": None, "time": time.time()}
        key = f"sent/{self._name}/{self.attempt + 1}"
        try:
            tasks = list(self.schedule.tasks(part))
            with held_interrupts() as interrupts:
                handle = target.adapter.submit(
                    target.backend, tasks, shots=part.shots, seed=part.seed
                )
        except Exception as error:
            self._note(key, sent)
            self.fail()
            self.error = error
            return
        try:
            with contextlib.suppress(Exception):  # with no token, the job is fetched at once
                sent["token"] = target.adapter.token(target.backend, handle)
        finally:
            self._note(key, sent)
            self.handle = handle
        if interrupts and self.token is not None:  # Ctrl-C must not wait on a queue
            self.handle = None
            raise interrupts[0]

    def fetch(self, target: Adapted) -> None:
        """Wait for the latest job, and keep what it gives. Only an interrupt is raised."""
        part = self.batch.part(self.places)
        readouts = [circuit.compiled.readout for circuit, _ in self.schedule.entries(part)]
        try:
            entries = target.adapter.collect(target.backend, self._handle(target), readouts)
        except Exception as error:
            self.error = error
            self._judge(target)
            return
        found = dict(zip(self.places, pack(entries, target, self.schedule, part), strict=True))
        here = {place: each for place, each in found.items() if isinstance(each, np.ndarray)}
        if here:
            back = {
                "places": np.array(list(here)),
                "shots": np.array(list(map(len, here.values()))),
                "reads": np.concatenate([each.ravel() for each in here.values()]),
                "time": time.time(),
            }
            self._note(f"back/{self._name}/{self.attempt}/{len(here)}", back)
        else:
            self.fail()
        failures = [each for each in found.values() if isinstance(each, BaseException)]
        self.error = next((each for each in failures if isinstance(each, Exception)), None)
        if interrupt := next((each for each in failures if not isinstance(each, Exception)), None):
            raise interrupt

    def ask(self, target: Adapted) -> State:
        """Its state by the backend's word, without waiting. Bits that are ready count as done."""
        if self.state != "running":
            return self.state
        status = target.adapter.status(target.backend, self._handle(target))
        if status == "failed":
            self.fail()
        return status

    def fail(self) -> None:
        """Give up on the latest job."""
        self._note(f"failed/{self._name}/{self.attempt}", {})
        self.handle = None

    def _handle(self, target: Adapted) -> Any:
        if self.handle is None and self.token is not None:
            self.handle = target.adapter.restore(target.backend, self.token)
        return self.handle

    def _judge(self, target: Adapted) -> None:
        """Tell a job that failed from a fetch that failed, which can be repeated for nothing."""
        self.ended = False
        try:
            self.ask(target)
        except Exception:
            # With no word from the backend this is a guess. So the handle is kept, and gets one
            # more try before anything is paid for again.
            self.ended = self.token is None and not isinstance(self.error, OSError | Warning)


def pack(
    entries: Sequence[Array | BaseException], target: Adapted, schedule: Schedule, batch: Batch
) -> list[Array | BaseException]:
    """What an adapter gave for each circuit of a batch, as packed bits or as its failure."""
    if len(entries) != len(batch.circuits):
        error = BFAError(
            f"{len(entries)} results came back for {len(batch.circuits)} circuits. Give the "
            "result of every circuit, in order."
        )
        return [error] * len(batch.circuits)
    pairs = zip(entries, schedule.entries(batch), strict=True)
    packed = [_checked(entry, circuit.compiled) for entry, (circuit, _) in pairs]
    sound: dict[int, dict[int, Array]] = {}
    for place, (k, entry) in enumerate(zip(batch.circuits.tolist(), packed, strict=True)):
        if isinstance(entry, np.ndarray):
            sound.setdefault(k, {})[place] = entry
    for k, tables in sound.items():
        read = np.concatenate(list(tables.values()))
        if target.noise is not None:
            readings = schedule.circuits[k].compiled.measurements
            read = target.noise.corrupt(read, readings, (batch.seed, k))
        words, start = bits.pack(read), 0
        for place, table in tables.items():
            packed[place], start = words[start : start + len(table)], start + len(table)
    return packed


def _checked(entry: Array | BaseException, compiled: Compiled) -> Array | BaseException:
    """One circuit's bits, however many shots they are, or why they cannot be used."""
    if isinstance(entry, BaseException):
        return entry
    try:
        table = bits.as_bits(entry, "A circuit's result")
    except BFAError as error:
        return error
    if table.shape[1] != (num_bits := compiled.num_bits):
        return BFAError(
            f"A circuit's result has the shape {table.shape}, not shots of {num_bits} bits. Run "
            "each circuit as it is."
        )
    unwritten = sorted(set(range(num_bits)) - {each.bit for each in compiled.measurements})
    if stray := [bit for bit in unwritten if table[:, bit].any()]:
        return BFAError(
            f"A result has a 1 in bit {listing(stray)}, which the circuit never writes, so the "
            "backend has moved the bits. Remove the classical bits that nothing measures."
        )
    return table
