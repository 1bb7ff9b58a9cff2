"""Measurement twirling: one compiled circuit, and all the masks that it runs under."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from bfa_core.adapters.contract import Compiled, Measurement, Task
from bfa_core.data import archive, bits
from bfa_core.data.bits import Array
from bfa_core.data.clusters import infer_clusters
from bfa_core.data.design import Clusters, Design
from bfa_core.data.masks import FEWEST_MASKS, MOST_MASKS, MaskChoice, balanced, block_size
from bfa_core.errors import BFAError
from bfa_core.models.model import Model
from bfa_core.running.compiling import layers
from bfa_core.running.planning.feed_forward import Patterns

_SAVED = ("bit", "qubit", "instruction", "layer", "terminal", "steers", "repeats", "inverted")
"""The fields of a reading in a file. Format 1 lacks the last two, and format 2 the last."""


def masks_for(compiled: Compiled, masks: MaskChoice) -> MaskChoice:
    """The user's masks, without the columns of any bits that the circuit never writes."""
    readings = compiled.measurements
    written = [readings[k].bit for k in layers.bit_order(readings)]
    if masks.own is None or masks.own.shape[1] != compiled.num_bits or None in written:
        return masks
    return replace(masks, own=masks.own[:, np.array(written)])


@dataclass(frozen=True, eq=False)
class Section:
    """Consecutive masks of a circuit that become one `Stratum`."""

    count: int
    clusters: Clusters | None
    importance: Array | None = None


@dataclass(frozen=True, eq=False)
class TwirledCircuit:
    """The masks of one circuit. In a loaded job, `compiled` describes it but does not hold it.

    Attributes:
        flips: (masks, readings).
        patterns: The readings inverted on purpose, in the same shape; None without feed-forward
            mitigation.
        shots: The shots asked for each mask.
        digest: A hash that recognises `compiled` in another process.
    """

    compiled: Compiled
    flips: Array
    patterns: Array | None
    sections: tuple[Section, ...]
    shots: int
    digest: str | None = None

    @classmethod
    def plain(
        cls, compiled: Compiled, masks: MaskChoice, count: int, shots: int, rng: np.random.Generator
    ) -> TwirledCircuit:
        """`count` masks that share at least `shots` equally."""
        readings, each = compiled.measurements, -(-shots // count)
        order, width = layers.bit_order(readings), layers.mask_width(compiled)
        drawn = masks_for(compiled, masks).draw(width, count, rng)
        if width < len(readings) and (drawn.masks == drawn.masks[0]).all(axis=0).any():
            raise BFAError(
                'preparation="separate" needs each qubit both flipped and not flipped in the '
                "calibration. Use more masks."
            )
        packed, sizes = bits.pack(drawn.masks), np.full(count, each)
        design = Design(width, packed, sizes)
        if masks.kind == "own" or (count == 1 and masks.kind != "none"):
            design.warn_unbalanced("this run")
        if each > 1 and drawn.blocks is None:
            design.warn_few_pairs("this run")
        if drawn.blocks is None:
            clusters = infer_clusters(packed, width, sizes)
        else:
            clusters = Clusters(drawn.blocks, balanced=True)
        flips = drawn.masks[:, np.argsort(order) % width]
        return cls(compiled, flips, None, (Section(count, clusters),), each)

    @classmethod
    def with_inversions(
        cls,
        compiled: Compiled,
        model: Model,
        masks: MaskChoice,
        shots: int,
        rng: np.random.Generator,
        *,
        extra: bool,
    ) -> TwirledCircuit:
        """Masks with patterns of inversions, which share `shots` or, if `extra`, come on top."""
        readings, steering = (
            len(compiled.measurements),
            layers.feed_forward_readings(compiled.measurements),
        )
        tables = model.on({compiled.num_bits + j: j for j in range(len(steering))}).tables
        found = Patterns.split(tables, len(steering), shots)
        plain_shots = shots if extra else math.ceil(shots * found.shares[0])
        count = masks.count_for(readings, plain_shots)
        if masks.kind == "balanced" and masks.count is None and found.shares[0] < 1:
            # Every circuit gets the same shots, so the light patterns must be a small part of them.
            heavy, tail = found.pairs(0, shots)
            block, wanted = block_size(readings), max(FEWEST_MASKS, 6 * (sum(heavy) + tail))
            count = max(count, min(-(-wanted // block) * block, MOST_MASKS))
        heavy, tail = found.pairs(count, shots)
        each = -(-shots // (count if extra else count + 2 * (sum(heavy) + tail)))
        base = cls.plain(compiled, masks, count, count * each, rng)
        flips, sections, chosen = [base.flips], [*base.sections], [found.heavy[[0] * count]]
        for pattern, pairs in zip(found.heavy[1:], heavy, strict=True):
            clusters = Clusters(np.arange(2 * pairs) // 2, balanced=True) if pairs > 1 else None
            sections.append(Section(2 * pairs, clusters))
            chosen.append(np.tile(pattern, (2 * pairs, 1)))
        if tail:
            drawn, importance = found.sample_tail(tail, rng)
            clusters = Clusters(np.arange(2 * tail) // 2, balanced=False)
            sections.append(Section(2 * tail, clusters, importance.repeat(2)))
            chosen.append(drawn.repeat(2, axis=0))
        flips += [balanced(readings, section.count, rng).masks for section in sections[1:]]
        patterns = np.zeros((sum(map(len, flips)), readings), bool)
        patterns[:, steering] = np.concatenate(chosen)
        return cls(compiled, np.concatenate(flips), patterns, tuple(sections), each)

    @functools.cached_property
    def inversions(self) -> Array:
        """The readings whose conditions must see the opposite of what the device read."""
        steers = np.array([reading.steers for reading in self.compiled.measurements])
        return bits.frozen(
            (self.flips if self.patterns is None else self.flips ^ self.patterns) & steers
        )

    def task(self, mask: int) -> Task:
        """The circuit of one mask."""
        return Task(self.compiled, bits.frozen(self.flips[mask]), self.inversions[mask])

    def record(self) -> dict[str, Any]:
        """Everything but the circuit itself, as a file holds it."""
        compiled = self.compiled
        return {
            "measurements": [
                [getattr(each, name) for name in _SAVED] for each in compiled.measurements
            ],
            "num_bits": compiled.num_bits,
            "registers": list(compiled.registers.items()),
            "readout": compiled.readout,
            "records_inverted": compiled.records_inverted,
            "flips": self.flips,
            "patterns": self.patterns,
            "sections": [
                {
                    "count": s.count,
                    "units": s.clusters and asdict(s.clusters),
                    "importance": s.importance,
                }
                for s in self.sections
            ],
            "shots": self.shots,
            "digest": self.digest,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> TwirledCircuit:
        """From a file, checked."""
        compiled = Compiled(
            circuit=None,
            measurements=tuple(_reading(saved, record) for saved in record["measurements"]),
            num_bits=int(record["num_bits"]),
            registers={name: tuple(members) for name, members in record["registers"]},
            readout=record["readout"],
            records_inverted=bool(record["records_inverted"]),
        )
        sections = tuple(
            Section(
                int(saved["count"]),
                saved["units"] and Clusters(**saved["units"]),
                saved["importance"],
            )
            for saved in record["sections"]
        )
        shape = (sum(section.count for section in sections), len(compiled.measurements))
        for table in (record["flips"], record["patterns"]):
            archive.require(table is None or table.shape == shape, "the masks")
        archive.require(layers.is_sound(compiled), "the measurements")
        shots, digest = int(record["shots"]), record["digest"]
        return cls(compiled, record["flips"], record["patterns"], sections, shots, digest)


def _reading(saved: Sequence[Any], record: Mapping[str, Any]) -> Measurement:
    """A reading from a file. Before format 3, only Cirq's `readout` says which were inverted."""
    fields = dict(zip(_SAVED, saved, strict=False))
    if "inverted" not in fields and isinstance(readout := record["readout"], dict):
        fields["inverted"] = fields["bit"] in readout.get("inverted", ())
    return Measurement(**fields)
