"""Opens the files that `save` writes."""

from __future__ import annotations

import os
import zipfile
from typing import TypeVar, overload

from bfa_core.data import archive, journal
from bfa_core.errors import BFAError, brief
from bfa_core.mitigators.result import Result
from bfa_core.models.calibration import Calibration
from bfa_core.running.job import Job

Saved = TypeVar("Saved", Calibration, Result, Job)


@overload
def load(path: archive.PathLike, kind: type[Saved]) -> Saved: ...
@overload
def load(path: archive.PathLike, kind: None = None) -> Calibration | Result | Job: ...
def load(path: archive.PathLike, kind: type | None = None) -> Calibration | Result | Job:
    """Open a file that `save` or `save_to=` wrote. No SDK is needed, and no code is run.

    Args:
        path: The file.
        kind: `Calibration`, `Result` or `Job`, to refuse anything else. It also tells an editor
            what comes back.

    Returns:
        What was saved.

    Raises:
        BFAError: If the file is missing, damaged, too large or from a newer release.
    """
    if kind not in (None, Calibration, Result, Job):
        raise BFAError(f"kind must be bfa.Calibration, bfa.Result or bfa.Job, not {brief(kind)}.")
    saved = _open(path)
    if kind is not None and not isinstance(saved, kind):
        raise BFAError(
            f"{path}: it holds a {type(saved).__name__}, not a {kind.__name__}. Check the path."
        )
    return saved


def _open(path: archive.PathLike) -> Calibration | Result | Job:
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise BFAError(f"load takes the path of a file, not a {type(path).__name__}.")
    try:
        if os.path.isfile(path) and journal.is_journal(path):
            return Job.from_record(journal.read(path), path)
        kind, record = archive.read(path)
        if kind == "job":
            return Job.from_record(record, path)
        archive.require(kind in ("calibration", "result"), "its kind")
        return Result.from_record(record) if kind == "result" else Calibration.from_record(record)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise BFAError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except BFAError as error:
        raise BFAError(f"{path}: {str(error).rstrip('.')}.") from error
    except zipfile.BadZipFile as error:
        raise BFAError(
            f"{path}: it is truncated or damaged, or was not written by save() ({error}). Restore "
            "it from a copy; for a file of counts, use bfa.read_counts."
        ) from error
    except Exception as error:  # damage can break any step of decoding, in any way
        raise BFAError(
            f"{path}: it is damaged, or is not one of this library's files "
            f"({type(error).__name__}). Restore it from a copy."
        ) from error
