"""The records of a job, the state that follows from them, and the file that shares them."""

from __future__ import annotations

import contextlib
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bfa_core.data import archive, journal
from bfa_core.data.journal import Journal, Records
from bfa_core.errors import BFAError, warn
from bfa_core.running.executing.stage import Stage
from bfa_core.running.planning.precision.goal import Goal
from bfa_core.running.planning.schedule import Schedule
from bfa_core.running.planning.strategy import Strategy


class Ledger:
    """All that has happened to a job. docs/format.md lists the records.

    Attributes:
        file: Where new records go, and where those of other copies of the job come from.
        unsaved: Why the file lacks some records, if it does.
    """

    def __init__(self, job_id: str, strategy: Strategy, record: Mapping[str, Any]) -> None:
        self.id = job_id
        self.strategy = strategy
        self.records: dict[str, Mapping[str, Any]] = {f"job/{job_id}": record}
        self.stages: list[Stage] = []
        self.file: Journal | None = None
        self.unsaved: BFAError | None = None

    @classmethod
    def begin(cls, strategy: Strategy, first: Schedule, save_to: archive.PathLike | None) -> Ledger:
        """That of a new job. No seed decides its id, which tells it from any other."""
        ledger = cls(secrets.token_hex(4), strategy, strategy.record())
        ledger.add_stage(first)
        if save_to is not None:
            ledger.file = Journal(path := archive.checked_path(save_to), ledger.id)
            ledger.records["save_to"] = {"path": str(path)}
            if kept := ledger.file.claim(ledger.records):
                warn(
                    f"{path} held a job that was never collected, so that job is kept as {kept}. "
                    "Collect it with bfa.load, or delete it."
                )
        return ledger

    @classmethod
    def load(cls, records: Records, path: archive.PathLike | None) -> Ledger:
        """That of a job in a file, checked."""
        key, record = next(iter(records.items()))
        job_id = key.removeprefix("job/")
        archive.require(job_id.isalnum(), "the job's id")
        first = Schedule.from_record(records["stage/0"])
        kind = Strategy if record["precision"] is None else Goal
        ledger = cls(job_id, kind.from_record(record, first), record)
        ledger.absorb(records)
        if path is not None:
            ledger.file = Journal(archive.checked_path(path), job_id, inherited=True)
        return ledger

    @property
    def goes_on(self) -> bool:
        """Whether another stage may follow the last."""
        return "over" not in self.records and self.strategy.goes_on(self.stages[-1].schedule)

    def add_stage(self, schedule: Schedule) -> None:
        """Go on to a stage that has just been planned."""
        self.stages.append(Stage(schedule, len(self.stages), self.note, runnable=True))
        self.note(f"stage/{len(self.stages) - 1}", schedule.record())

    def note(self, key: str, record: Mapping[str, Any]) -> None:
        """Add a record. A file that cannot take it is an error only before more is spent."""
        self._apply(key, record)
        if self.file is not None and "save_to" in self.records:
            behind = self.unsaved
            self.unsaved = BFAError("Saving was interrupted.")
            try:
                self.file.add(self.records, None if behind else key)
                self.unsaved = None
            except BFAError as error:
                self.unsaved = error

    def absorb(self, records: Records) -> None:
        """Take in what another copy of the job knows."""
        for key, record in records.items():
            if key not in self.records:
                self._apply(key, record)

    def catch_up(self) -> None:
        """Take in what its files know."""
        for each in self._files():
            news = each.news(self.records)
            planned = {stage.name.partition("@")[0]: stage.name for stage in self.stages}
            named = (key.split("/")[1] for key in news if "@" in key)
            # A copy that has planned one of these stages differently is now another job.
            if all(planned.get(name.partition("@")[0], name) == name for name in named):
                self.absorb(news)

    @contextlib.contextmanager
    def sending(self, *, wait: bool = True) -> Iterator[bool]:
        """Be the only copy that sends, and know all that the others have sent. See `locked`."""
        with contextlib.ExitStack() as stack:
            # Both files may be in one folder, and so have one lock.
            for each in {each.path.parent.resolve(): each for each in self._files()}.values():
                with contextlib.suppress(BFAError):  # `require_saved` refuses, where it matters
                    if not stack.enter_context(each.locked(wait=wait)):
                        yield False
                        return
            self.catch_up()
            yield True

    def require_saved(self, *, whole: bool = False) -> None:
        """Refuse to spend more while the file is behind. If `whole`, that is not taken on trust.

        A file from `save` follows its job from here on, if it can.
        """
        if self.file is None or not (whole or self.unsaved):
            return
        asked = "save_to" in self.records
        try:
            self.file.add(self.records)
        except BFAError as error:
            if asked:
                raise BFAError(
                    f"{error} Nothing more is sent while it cannot be recorded. Mend that, or "
                    "call .job.save(path) to go on in another file."
                ) from error
            self.file = None
            warn(f"{error} It will not know what is sent now, so save the job again afterwards.")
            return
        self.unsaved = None
        if self.file.replaced and any(key.startswith("sent") for key in self.records):
            raise BFAError(
                "Another job has replaced this job's file, as happens once a copy has collected "
                "it. So the rest may have been paid for already. To send it anyway, call "
                ".job.save(path) first."
            )
        if not asked:
            self.note("save_to", {"path": None})

    def save(self, path: archive.PathLike) -> None:
        """Write all records. A journal of this job that is there already only gains."""
        file = Journal(archive.checked_path(path), self.id)
        if file.find() == file.path:
            file.add(dict(self.records))
        else:
            journal.write(file.path, dict(self.records))
        if self.unsaved or (self.file and self.file.replaced):
            self.file = file
            self.unsaved = None

    def _files(self) -> list[Journal]:
        """Its own file and, if that is a copy, the one that `save_to` named, which is only read."""
        files = [self.file] if self.file else []
        if (path := self.records.get("save_to", {}).get("path")) is not None:
            original = Journal(Path(path), self.id)
            if original.path not in [each.path for each in files] and original.find():
                files.insert(0, original)
        return files

    def _apply(self, key: str, record: Mapping[str, Any]) -> None:
        kind, *numbers = key.split("/")
        if kind == "stage" and int(numbers[0]) == len(self.stages):
            schedule = Schedule.from_record(record)
            self.stages.append(Stage(schedule, len(self.stages), self.note, runnable=False))
        elif kind in ("sent", "back", "failed"):
            for stage in self.stages:
                if stage.name == numbers[0]:
                    stage.runs[int(numbers[1])].apply(kind, int(numbers[2]), record)
        self.records[key] = record
