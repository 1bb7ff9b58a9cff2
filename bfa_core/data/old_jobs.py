"""Turns a job of format 1 or 2, which was one record, into the records of a journal."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from bfa_core.data import archive, bits
from bfa_core.data.journal import Records


def as_journal(job: Mapping[str, Any]) -> Records:
    """Its records. When each batch was sent and collected is not known."""
    if "books" in job:
        job = _from_format_1(job)
    stages = [*job.get("earlier", ()), job]
    first = stages[0]["schedule"]
    records: dict[str, Any] = {f"job/{job['id']}": _strategy(job, first)}
    if job["save_to"]:
        records["save_to"] = {"path": None}
    for number, stage in enumerate(stages):
        records[f"stage/{number}"] = stage["schedule"]
        name = f"{number}@{datetime.fromisoformat(stage['schedule']['time']).isoformat()}"
        pairs = zip(stage["batches"], stage["schedule"]["batches"], strict=True)
        for k, (saved, planned) in enumerate(pairs):
            state = saved["state"]
            shots = saved["shots"]
            archive.require(shots.shape == planned["circuits"].shape, "a batch")
            archive.require(state in ("unsent", "running", "done", "failed"), "a batch")
            archive.require((state == "done") == shots.all(), "a batch")
            archive.require(state == "done" or stage is job, "a round")
            here = np.flatnonzero(shots)
            if here.size:
                records[f"sent/{name}/{k}/0"] = {"places": here, "token": None, "time": None}
                back = {"places": here, "shots": shots[here], "reads": saved["reads"], "time": None}
                records[f"back/{name}/{k}/0/{here.size}"] = back
            if state in ("running", "failed"):
                sent = {"places": np.flatnonzero(shots == 0), "token": saved["token"], "time": None}
                records[f"sent/{name}/{k}/1"] = sent
            if state == "failed":
                records[f"failed/{name}/{k}/1"] = {}
    flags = {"over": job.get("settled"), "collected": job["collected"]}
    return records | {key: {} for key, value in flags.items() if value}


def _strategy(job: Mapping[str, Any], first: Mapping[str, Any]) -> dict[str, Any]:
    """A goal or a second stage. A job with neither has nothing left to plan."""
    later = job.get("goal") or job["second_stage"]
    if not later:
        later = {"digests": [], "answer": first["answer"], "seed": 0, "settings": {}}
    settings = {"shots": 1, "masks": later.get("masks", {"kind": "balanced"})} | later["settings"]
    settings["limits"] = later.get("limits", {})
    settings["model"] = later.get("model", settings.get("model"))
    return {"labels": [], "precision": None} | later | {"settings": settings}


def _from_format_1(job: Mapping[str, Any]) -> dict[str, Any]:
    """In format 1 a batch was one block of bits, (circuits, shots, words of the widest)."""
    schedule = dict(job["books"])
    schedule["circuits"] = [each | {"digest": None} for each in schedule.pop("series")]
    words = [bits.num_words(each["num_bits"]) for each in schedule["circuits"]]
    batches = []
    for planned, saved in zip(schedule["batches"], job["batches"], strict=True):
        planned["circuits"] = planned.pop("series")
        shots = np.zeros(len(planned["circuits"]), np.int64)
        reads = None
        if saved["raw"] is not None:
            pairs = zip(saved["raw"], planned["circuits"], strict=True)
            shots += planned["shots"]
            reads = np.concatenate([block[:, : words[k]].ravel() for block, k in pairs])
        batches.append(saved | {"shots": shots, "reads": reads})
    if origin := schedule["origin"]:
        schedule["origin"] = {
            "seed": origin["seed"],
            "arguments": ["circuits" if origin["circuits"] else "qubits"],
            "sources": origin["circuits"],
        }
    return {
        "id": hashlib.sha256(schedule["time"].encode()).hexdigest()[:8],  # the same in every copy
        "collected": False,
        "save_to": False,
        "schedule": schedule,
        "second_stage": None,
        "batches": batches,
    }
