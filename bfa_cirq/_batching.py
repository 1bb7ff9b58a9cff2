"""Does what `run_batch` would, but keeps the rest where it would raise for one circuit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import cirq
import duet

from bfa_core import BFAError


def concurrently(
    sampler: cirq.Sampler, circuits: Sequence[cirq.Circuit], shots: int, together: int
) -> list[object]:
    """Start every program, of `together` circuits each, at once."""
    outcomes: dict[int, object] = {}
    stops: list[KeyboardInterrupt] = []

    async def run(start: int) -> None:
        program = circuits[start : start + together]
        if stops:
            return
        try:
            found = one_each(await sampler.run_batch_async(program, None, shots), len(program))
        except Exception as error:
            found = [error] * len(program)
        except KeyboardInterrupt as interrupt:
            stops.append(interrupt)
            raise
        outcomes.update(enumerate(found, start))

    try:
        duet.pmap(run, range(0, len(circuits), together))
    except KeyboardInterrupt as interrupt:
        stops.append(interrupt)
        # duet ends the programs still waiting with errors of its own, which would hide Ctrl-C.
        outcomes = {k: each for k, each in outcomes.items() if not isinstance(each, Exception)}
    return [outcomes[k] if k in outcomes else stops[0] for k in range(len(circuits))]


def one_each(results: Iterable[object], count: int) -> list[object]:
    """A batch's results, unless there is no telling which circuit each belongs to."""
    found = list(results)
    if len(found) == count:
        return found
    return [BFAError(f"The sampler gave {len(found)} results for {count} circuits.")] * count
