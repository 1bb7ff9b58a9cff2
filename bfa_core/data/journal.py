"""The file of a job: an SQLite table of records, which are added and never changed.

Each record has a key that is the same in every copy of the job. So two copies are brought together
by taking the union of their records, and a copy that has fallen behind can erase nothing.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import secrets
import sqlite3
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bfa_core.data import archive
from bfa_core.errors import BFAError
from bfa_core.limits import MAX_SAVED_BYTES

Records = Mapping[str, Mapping[str, Any]]

_TABLE = "CREATE TABLE records (key TEXT UNIQUE, content BLOB, sha256 TEXT)"

_BUSY_SECONDS, _POLL_SECONDS = 60, 0.1
"""The wait for another process to finish one record, and between two tries for the lock."""


class _Occupant(NamedTuple):
    """The job that a file holds. Its id is None if the file does not say."""

    id: str | None
    uncollected: bool


@dataclass(eq=False)
class Journal:
    """The file of the job with this id.

    The newest job gets a path. One that was there before goes on under a name beside it.

    Attributes:
        inherited: Whether a file of an earlier format at this path is the job's own.
        replaced: Whether another job has taken the path, and the file had to be written anew.
    """

    path: Path
    id: str
    inherited: bool = False
    replaced: bool = False

    def claim(self, records: Records) -> Path | None:
        """Take the path for a new job, and say where an uncollected one has been moved to."""
        occupant = _occupant(self.path)
        kept = None
        with self._writing():
            if occupant and occupant.uncollected:
                kept = _beside(self.path, occupant.id)
                while kept.exists():
                    kept = _beside(self.path, None)
                self.path.rename(kept)
        write(self.path, records)
        return kept

    def find(self) -> Path | None:
        """The journal of this job, if there is one at its path or beside it."""
        for path in (self.path, _beside(self.path, self.id)):
            if is_journal(path) and (occupant := _occupant(path)) and occupant.id == self.id:
                return path
        return None

    def news(self, known: Container[str]) -> Records:
        """The records that other copies of the job have added."""
        try:
            return read(found, known) if (found := self.find()) else {}
        except (BFAError, OSError) as error:
            raise BFAError(f"{self.path}: {error}.") from error

    def add(self, records: Records, newest: str | None = None) -> None:
        """Write all that the file lacks, or just the `newest` record if it lacks no other.

        A file that has gone is written anew.
        """
        with self._writing():
            if (found := self.find()) is None:
                occupant = _occupant(self.path)
                ours = self.inherited and occupant and occupant.id in (None, self.id)
                if self.path.exists() and not ours:
                    self.path = _beside(self.path, self.id)
                    self.replaced = True
                write(self.path, records)
                return
            self.path = found
            with _opened(found) as database:
                if _count(database) < len(records) - 1:  # an older copy has been put in its place
                    newest = None
                held = () if newest else set(_keys(database))
                keys = [newest] if newest else [key for key in records if key not in held]
                _insert(database, {key: records[key] for key in keys})

    @contextlib.contextmanager
    def locked(self, *, wait: bool) -> Iterator[bool]:
        """Keep every other copy of the job from sending. It yields False if one is, and not `wait`.

        The lock is SQLite's own, on an empty file, so the system frees it when its process dies.
        """
        path = self.path.with_name(f".{self.id}.lock")
        with self._writing():
            while (holder := _lock(path)) is None and wait:
                pass
        try:
            yield holder is not None
        finally:
            if holder is not None:
                with contextlib.suppress(OSError):
                    path.unlink()
                holder.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", None) or error
            raise BFAError(f"{self.path}: cannot be written ({cause}). Check the path.") from error


class Folder:
    """Where a runner keeps its jobs. Their names sort in the order of the calls."""

    def __init__(self, path: archive.PathLike) -> None:
        self._path = archive.checked_path(path)
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise BFAError(
                f"{path}: cannot be a folder ({error.strerror}). Give save_to another."
            ) from error
        starts = (each.name.partition("-")[0] for each in self._path.glob("*-*.bfa"))
        self._calls = max((int(each) for each in starts if each.isdecimal()), default=0)

    def new_path(self) -> Path:
        """A name that no other runner takes, even a copy of this one."""
        self._calls += 1
        return self._path / f"{self._calls:06}-{secrets.token_hex(4)}.bfa"


def is_journal(path: archive.PathLike) -> bool:
    """Whether this is an SQLite file.

    SQLite is asked, because to close the file in any other way would drop this process's locks.
    """
    try:
        with _connected(path) as database:
            return bool(database.execute("PRAGMA schema_version").fetchone()[0])
    except sqlite3.Error as error:
        return error.sqlite_errorname not in (
            "SQLITE_NOTADB",
            "SQLITE_CANTOPEN",
            "SQLITE_IOERR_READ",
        )


def read(path: archive.PathLike, known: Container[str] = ()) -> Records:
    """The records of a journal that are not `known`, in the order in which they were added."""
    if os.path.getsize(path) > MAX_SAVED_BYTES:
        raise BFAError(f"it is larger than the limit of {MAX_SAVED_BYTES >> 30} GiB")
    found = {}
    try:
        with _opened(path) as database:
            database.execute("BEGIN")
            keys = _keys(database)
            archive.require(_count(database) == len(keys), "a record that was taken out")
            for row, key in enumerate(keys, 1):
                if key not in known:
                    query = "SELECT content, sha256 FROM records WHERE rowid = ?"
                    content, digest = database.execute(query, [row]).fetchone()
                    archive.require(digest == _digest(key, content), f"its record {row}")
                    found[key] = io.BytesIO(content)
    except (sqlite3.Error, TypeError, AttributeError, UnicodeError) as error:
        raise BFAError("it is truncated or damaged. Restore it from a copy") from error
    archive.check_size(*found.values())
    return {key: archive.read(content)[1] for key, content in found.items()}


def write(path: Path, records: Records) -> None:
    """Put a new journal in place of whatever is at the path, atomically."""
    try:
        with archive.atomic_write(path) as stream, _connected(stream.name) as database:
            database.executescript(f"PRAGMA journal_mode = OFF; {_TABLE}")
            _insert(database, records)
            # SQLite would take what a killed writer left beside an earlier file for this one's.
            Path(f"{path}-journal").unlink(missing_ok=True)
    except sqlite3.Error as error:
        raise BFAError(f"{path}: cannot be written ({error}). Check the path.") from error


def _connected(path: archive.PathLike) -> contextlib.closing[sqlite3.Connection]:
    address = f"{Path(path).absolute().as_uri()}?mode=rw"  # which never creates the file
    return contextlib.closing(sqlite3.connect(address, timeout=_BUSY_SECONDS, uri=True))


@contextlib.contextmanager
def _opened(path: archive.PathLike) -> Iterator[sqlite3.Connection]:
    """A journal. A file with any other schema could run SQL of its own, and is refused."""
    with _connected(path) as database:
        schema = database.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL").fetchall()
        archive.require(schema == [(_TABLE,)], "its table of records")
        yield database


def _count(database: sqlite3.Connection) -> int:
    return database.execute("SELECT max(rowid) FROM records").fetchone()[0] or 0


def _keys(database: sqlite3.Connection) -> list[str]:
    return [key for (key,) in database.execute("SELECT key FROM records ORDER BY rowid")]


def _insert(database: sqlite3.Connection, records: Records) -> None:
    rows = []
    for key, record in records.items():
        archive.encode(stream := io.BytesIO(), "job", record)
        rows.append((key, stream.getvalue(), _digest(key, stream.getvalue())))
    with database:
        database.executemany("INSERT OR IGNORE INTO records VALUES (?, ?, ?)", rows)


def _digest(key: str, content: bytes) -> str:
    return hashlib.sha256(key.encode() + content).hexdigest()


def _lock(path: Path) -> sqlite3.Connection | None:
    """One try. A holder deletes the file as it leaves, and a lock on a deleted file is none."""
    while True:
        before = _inode(path)
        holder = sqlite3.connect(path, timeout=_POLL_SECONDS)
        try:
            holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            holder.close()
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                return None
            if path.exists():
                raise
            continue
        if before is not None and before == _inode(path):
            return holder
        holder.close()


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _occupant(path: Path) -> _Occupant | None:
    """A job that cannot be read may hold shots, and so counts as uncollected."""
    if is_journal(path):
        with contextlib.suppress(Exception), _opened(path) as database:
            (first,) = database.execute("SELECT key FROM records WHERE rowid = 1").fetchone()
            query = "SELECT 1 FROM records WHERE key >= ?1 AND key < ?1 || '~' LIMIT 1"
            sent, collected = (
                database.execute(query, [k]).fetchone() for k in ("sent", "collected")
            )
            return _Occupant(_plain(first.removeprefix("job/")), bool(sent and not collected))
        return _Occupant(None, uncollected=True)
    try:
        manifest = archive.read_manifest(path)
        record = manifest["record"] if manifest["kind"] == "job" else None
        paid = record and record.get("submissions", 1) and not record.get("collected")
        return record and _Occupant(_plain(record.get("id")), bool(paid))
    except Exception:  # absent, or not one of our files
        return None


def _plain(job_id: object) -> str | None:
    """An id, if it is safe in a file's name."""
    return job_id if isinstance(job_id, str) and job_id.isalnum() else None


def _beside(path: Path, job_id: str | None) -> Path:
    return path.with_name(f"{path.stem}.{job_id or secrets.token_hex(4)}{path.suffix}")
