"""The report on a calibration."""

import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

from bfa_core.data import archive
from bfa_core.diagnostics.content import preparation
from bfa_core.diagnostics.content.findings import Finding, findings, verdict
from bfa_core.diagnostics.content.sections import sections
from bfa_core.diagnostics.content.wording import Json, origin, summary
from bfa_core.diagnostics.rendering.document import Block, as_html, as_text, callout, element
from bfa_core.diagnostics.statistics.layers import Layer, examine, layers_of
from bfa_core.diagnostics.statistics.qubits import qubits_of
from bfa_core.models.calibration import Calibration, Label
from bfa_core.models.model import Model
from bfa_core.responses.binding import check_choice

_TITLE = "Calibration report"
_MOST_PAIRS = 1_000  # in the JSON data, where a wide layer could have millions
_BITS = re.compile(r"\d+ and \d+(?= \(r =)|(?<=^Bits )\d+(?:, \d+)*")  # where evidence names them


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What a calibration shows of a device, and whether it can be trusted. `report` makes one."""

    _calibration: Calibration
    _asked: str
    _layers: list[Layer]
    _findings: list[Finding]
    _starts: list[preparation.Start] | None

    def text(self) -> str:
        """Return the report for a terminal."""
        return as_text([f"{_TITLE}: {origin(self._calibration)}", *self._blocks()])

    def html(self) -> str:
        """Return one page, with its charts, that needs no other file, script or network."""
        return as_html(_TITLE, origin(self._calibration), self._blocks())

    def save(self, path: archive.PathLike) -> None:
        """Write `html`, atomically.

        Args:
            path: The file to write or replace.
        """
        page = self.html().encode()
        with archive.atomic_write(path) as stream:
            stream.write(page)

    def to_dict(self) -> Json:
        """Return JSON data. Rates are fractions, and what cannot be known is None."""
        layers = self._layers
        qubits = [asdict(q) | {"layer": k} for k, layer in enumerate(layers) for q in layer.qubits]
        return summary(self._calibration) | {
            "verdict": verdict(self._findings),
            "findings": [{"level": level, "text": text} for level, text in self._findings],
            "qubits": sorted(qubits, key=lambda each: each["bit"]),
            "preparation": [asdict(each) for each in self._starts] if self._starts else None,
            "layers": [_layer_dict(layer, self._names(layer)) for layer in layers],
        }

    def _names(self, layer: Layer) -> Sequence[Label]:
        given = self._asked == "given"  # such a model was fitted to the whole calibration
        return self._calibration.qubits if given else [each.qubit for each in layer.qubits]

    def _blocks(self) -> Iterator[Block]:
        yield element("p", verdict(self._findings), class_="verdict")
        yield from (callout(*finding) for finding in self._findings)
        for number, layer in enumerate(self._layers):
            yield from sections(layer, f"Layer {number}: " * (len(self._layers) > 1), self._asked)
        if self._starts:
            yield preparation.section(self._calibration, self._starts)

    __str__ = text

    def __repr__(self) -> str:
        return f"<Report: {verdict(self._findings)}>"


def report(calibration: Calibration, model: str | Model = "auto") -> Report:
    """Examine a calibration. A fault in its data is a finding of the report, not an error.

    Args:
        calibration: What to examine. Each layer is fitted on its own, as it is for mitigation.
        model: A name that `Calibration.fit` takes, or a model fitted to this calibration.

    Returns:
        The report, which can be had as text, as a page or as JSON data.

    Raises:
        BFAError: If that model cannot be fitted, or a layer has more than 2,500 bits.
    """
    members = layers_of(calibration)
    choice, qubits = check_choice(model, calibration), qubits_of(calibration)
    layers = [examine(calibration, [qubits[k] for k in each], choice) for each in members]
    asked = choice if isinstance(choice, str) else "given"
    starts = preparation.starts_of(calibration)
    return Report(calibration, asked, layers, findings(calibration, layers), starts)


def _layer_dict(layer: Layer, names: Sequence[Label]) -> Json:
    """With bits numbered as in the whole calibration. `names` are those of the model's own bits."""

    def where(bits: Sequence[int]) -> Json:
        return {"bits": [layer.qubits[k].bit for k in bits], "qubits": layer.labels(bits)}

    model, log, columns = layer.model, layer.log_overhead, [each.bit for each in layer.qubits]
    reasons = [_by_qubit(each, names) for each in model.reasons]
    return {
        "bits": columns,
        "num_pairs": len(layer.links),
        "pairs": [
            where(link[:2]) | {"correlation": link.correlation, "p_value": link.p_value}
            for link in layer.links[:_MOST_PAIRS]
        ],
        "model": {
            "name": model.name,
            "groups": [where(group)["bits"] for group in model.groups],
            "qubits": [layer.labels(group) for group in model.groups],
            "num_parameters": model.num_parameters,
            "reasons": reasons,
        },
        "fit": {
            "fits": not (layer.misfit or layer.ignored),
            "ignored_pairs": len(layer.ignored),
            "tested": layer.tested,
            "worst": [asdict(fit) | where(fit.bits) for fit in layer.worst],
        },
        "overhead": {
            "bound": None if log is None or log > sys.float_info.max_10_exp else 10**log,
            "log10_bound": log,
            "parities": [asdict(cost) for cost in layer.costs],
        },
    }


def _by_qubit(reason: str, names: Sequence[Label]) -> str:
    """A model's evidence, which numbers its bits, with qubits named as in the rest of a report."""

    def relabel(found: re.Match[str]) -> str:
        return re.sub(r"\d+", lambda bit: str(names[int(bit[0])]), found[0])

    worded = re.sub(r"\bbits\b", "qubits", _BITS.sub(relabel, reason))
    return re.sub(r"\bBits\b", "Qubits", worded)
