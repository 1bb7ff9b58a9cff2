"""Undoes the flips in one circuit's raw bits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bfa_core.data import bits
from bfa_core.data.bits import Array
from bfa_core.data.clusters import infer_clusters
from bfa_core.data.experiment import Experiment, Stratum
from bfa_core.data.rows import Rows
from bfa_core.data.sources import ErrorSource
from bfa_core.errors import BFAError
from bfa_core.running.compiling.layers import feed_forward_readings
from bfa_core.running.planning.twirling import TwirledCircuit

_MOST_INFLATION = 1.5
"""Weighting masks evenly multiplies the variance by the mean of their scales. Past this, as when
one circuit came back nearly empty, all shots weigh the same, and the masks count as uneven."""


def undo_flips(circuit: TwirledCircuit, reads: Sequence[Array], maker: object) -> Experiment:
    """The shots of a circuit, with the masks weighted evenly if they got somewhat unequal shots.

    Args:
        reads: For each mask, its packed bits as the SDK recorded them, (shots, words).
        maker: What tells this circuit of this job from any other, for `ErrorSource.of_data`.
    """
    compiled, readings = circuit.compiled, circuit.compiled.measurements
    inverted = [] if circuit.patterns is None else feed_forward_readings(readings)
    width = compiled.num_bits + len(inverted)
    kept = [k for k, reading in enumerate(readings) if reading.bit is not None]
    written = np.array([readings[k].bit for k in kept], int)
    change = circuit.flips if circuit.patterns is None else circuit.flips ^ circuit.patterns
    if compiled.records_inverted:
        change = change ^ circuit.inversions
    masks, undo = np.zeros((2, len(circuit.flips), width), bool)
    masks[:, written], undo[:, written] = circuit.flips[:, kept], change[:, kept]
    if circuit.patterns is not None:
        masks[:, compiled.num_bits :] = circuit.flips[:, inverted]
        undo[:, compiled.num_bits :] = circuit.patterns[:, inverted]

    # A bit that is recorded inverted differs from what the device read as if it had been flipped.
    opposite = np.zeros((1, width), bool)
    opposite[0, written] = [readings[k].inverted for k in kept]
    opposite[0, compiled.num_bits :] = [readings[k].inverted for k in inverted]
    masks ^= opposite

    recorded = [bit for k in inverted if (bit := readings[k].bit) is not None]
    sizes = np.array([len(read) for read in reads])
    strata: list[Stratum] = []
    start = 0
    for section in circuit.sections:
        ran = np.flatnonzero(sizes[start : start + section.count])
        if not ran.size:
            raise BFAError("A circuit has no shots yet. Finish the job with .job.resubmit().")
        chosen, start = ran + start, start + section.count
        raw, shots = np.concatenate([reads[k] for k in chosen.tolist()]), sizes[chosen]
        outcomes = np.repeat(bits.pack(undo[chosen]), shots, axis=0)
        outcomes[:, : raw.shape[1]] ^= raw
        clusters = section.clusters
        scales = None if shots.min() == shots.max() else shots.mean() / shots
        lopsided = scales is not None and scales.mean() > _MOST_INFLATION
        if lopsided or len(ran) < section.count:  # what is left of the masks is not balanced
            clusters = infer_clusters(bits.pack(circuit.flips[chosen]), len(readings), shots)
        if lopsided:
            scales = None
        starts = np.concatenate([[0], shots.cumsum()])
        source = ErrorSource.of_data(outcomes, None, starts, (maker, len(strata)))
        rows = Rows(
            outcomes, None, bits.pack(masks[chosen]), starts, source, range(width), clusters, scales
        )
        if opposite.any():
            rows = replace(rows, inverted=bits.pack(opposite))
        importance = None if section.importance is None else section.importance[ran]
        seen = bits.take(outcomes, recorded) if 0 < len(recorded) == len(inverted) else None
        strata.append(Stratum(rows, importance, seen))
    return Experiment(compiled.num_bits, tuple(strata))


def side_by_side(
    layers: Sequence[TwirledCircuit], reads: Sequence[Sequence[Array]], maker: object
) -> Rows:
    """The calibration circuits of several layers as one set of wide rows.

    The layers ran as separate circuits, so any pairing of their shots is a fair sample. A shot
    that has no partner in some other layer is left out.
    """
    fewest = np.min([[len(read) for read in layer] for layer in reads], axis=0)
    cut = ([read[:n] for read, n in zip(own, fewest, strict=True)] for own in reads)
    parts = [undo_flips(*each, maker).strata[0].rows for each in zip(layers, cut, strict=True)]
    if len(parts) == 1:
        return parts[0]

    def joined(tables: Sequence[Array | None]) -> Array:
        pairs = zip(tables, parts, strict=True)
        return bits.pack(np.hstack([bits.unpack(t, p.num_bits) for t, p in pairs if t is not None]))

    # The coarsest clusters are unions of the others': blocks and pairs are runs of 2**k masks.
    clusters = [part.clusters for part in parts if part.clusters]
    outcomes = joined([part.outcomes for part in parts])
    return replace(
        parts[0],
        names=range(sum(part.num_bits for part in parts)),
        source=ErrorSource.of_data(outcomes, None, parts[0].starts, maker),
        outcomes=outcomes,
        masks=joined([part.masks for part in parts]),
        clusters=min(clusters, key=lambda each: each.of_mask.max(), default=None),
    )
