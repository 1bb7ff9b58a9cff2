"""What a reader must know before trusting a calibration, each with its remedy."""

from collections.abc import Iterator

from bfa_core.diagnostics.content import preparation
from bfa_core.diagnostics.content.wording import count, named
from bfa_core.diagnostics.statistics.layers import Layer
from bfa_core.diagnostics.statistics.qubits import NOISY, locked_groups
from bfa_core.diagnostics.statistics.states import corrects_bias
from bfa_core.limits import MAX_TABLE_BITS
from bfa_core.models.calibration import Calibration
from bfa_core.models.matrices import Matrices
from bfa_core.models.model import Link

Finding = tuple[str, str]
"""A level and a text. A problem makes numbers wrong or refused; a caution, costly or biased."""

_ROUGH = 0.1  # past this relative error in an eigenvalue, dividing by it is far from linear
_AIM = 0.05  # what the advised calibration should reach, with room for its own noise
_STUCK = 0.9  # the bias of a qubit that nearly always reads one value
_SLIGHT_SHIFT, _SLIGHT_CORRELATION = 0.005, 0.02  # millions of shots expose flaws that do no harm


def findings(calibration: Calibration, layers: list[Layer]) -> list[Finding]:
    """All findings, the gravest first."""
    found = list(_of_masks(calibration))
    if lacking := preparation.unknown(calibration):
        found.append(("problem", lacking))
    for number, layer in enumerate(layers):
        where = f"In layer {number}: " if len(layers) > 1 else ""
        locked = list(_of_locked_masks(calibration, layer))
        blamed = bool(locked) and not layer.corrects_bias
        own = [*_of_qubits(layer), *locked, *_of_precision(layer), *_of_model(layer, blamed)]
        found += [(level, where + text) for level, text in own]
    return sorted(found, key=lambda each: ("problem", "caution", "note").index(each[0]))


def verdict(found: list[Finding]) -> str:
    """The answer in one sentence."""
    levels = [level for level, _ in found]
    if problems := levels.count("problem"):
        return f"Do not use this calibration as it is: {count(problems, 'problem')}."
    if cautions := levels.count("caution"):
        return f"This calibration is usable, with {count(cautions, 'caution')}."
    return "No fault was found in this calibration."


def _of_masks(calibration: Calibration) -> Iterator[Finding]:
    measured = calibration.evidence
    if isinstance(measured, Matrices):
        text = (
            "A matrix for each qubit corrects bias, but cannot show crosstalk, which mitigation "
            "then takes to be absent. To look for it, calibrate with bfa.balanced_masks."
        )
        yield "note", text
        if measured.shots is None:
            text = (
                "The shots behind the matrices are not known, so they count as exact, and error "
                "bars leave the calibration out. Give shots= for each state."
            )
            yield "caution", text
        return
    if measured.masks is None:
        text = (
            "The masks were not kept, so bias is unknown, intervals count shot noise alone, and "
            "it cannot be checked that the flips were balanced. Counts without flips cannot be "
            "mitigated with it."
        )
        yield "note", text
    if uneven := [calibration.qubits[bit] for bit in measured.design.unbalanced]:
        level, effect = "problem", "so bias has not been averaged"
        if corrects_bias(measured):
            level = "caution"
            effect = "so bias is corrected from few shots of the rarer state"
        text = (
            f"The masks flip {named(uneven)} in far more or far fewer than half of the shots, "
            f"{effect}. Calibrate with equal shots for each of bfa.balanced_masks."
        )
        yield level, text


def _of_qubits(layer: Layer) -> Iterator[Finding]:
    if dead := [q for q in layer.qubits if q.status == "unusable"]:
        stuck = "".join(
            f" Nearly every shot reads {value} on {named(chosen)}."
            for value, sign in ((0, 1), (1, -1))
            if (chosen := [q.qubit for q in dead if q.bias and sign * q.bias.value > _STUCK])
        )
        more = (
            ""
            if stuck or layer.exact
            else " If shots or masks were few, take more, from bfa.balanced_masks."
        )
        text = (
            f"Readout of {named(q.qubit for q in dead)} cannot be told from a coin toss, so values "
            f"that depend on it are refused or unreliable.{stuck} Use other qubits, or a marginal "
            f"without it.{more}"
        )
        yield "problem", text
    if inverted := [q.qubit for q in layer.qubits if q.status == "inverted"]:
        text = (
            f"Readout of {named(inverted)} is wrong more often than right. Check that all zeros "
            "were prepared before the flips, that masks and reads have the same bit order, and "
            "that the discriminator is not inverted."
        )
        yield "problem", text
    if noisy := [q.qubit for q in layer.qubits if q.status == "noisy"]:
        text = (
            f"Readout of {named(noisy)} is wrong in over {NOISY:.1%} of shots. Each such qubit "
            "that errs on its own at least doubles the shots that a parity needs, so avoid them "
            "where you can."
        )
        yield "caution", text


def _of_locked_masks(calibration: Calibration, layer: Layer) -> Iterator[Finding]:
    bias = {q.bit: abs(q.bias.value) for q in layer.qubits if q.bias and q.status != "unusable"}
    rows, ranked = calibration.evidence, sorted(bias, key=lambda bit: -bias[bit])
    if isinstance(rows, Matrices) or not (groups := locked_groups(rows, ranked)):
        return
    if layer.corrects_bias:
        largest = max(groups, key=len)
        locked = [calibration.qubits[bit] for bit in sorted(largest)]
        text = (
            f"The masks flip {named(locked)} always together or always oppositely. Bias is "
            "corrected all the same, but it cannot be seen whether one's errors depend on "
            "another's state. To look for such crosstalk, calibrate with a whole block of "
            "bfa.balanced_masks."
        )
        yield "note", text
    else:
        joint_bias, pair = max((bias[group[0]] * bias[group[1]], group[:2]) for group in groups)
        locked = [calibration.qubits[bit] for bit in sorted(pair)]
        text = (
            f"The masks flip {named(locked)} always together or always oppositely, so their joint "
            "bias and crosstalk are neither averaged nor in the error bars. Calibrate with a whole "
            "block of bfa.balanced_masks."
        )
        yield "caution" if joint_bias > _SLIGHT_SHIFT else "note", text


def _of_precision(layer: Layer) -> Iterator[Finding]:
    for cost in () if layer.exact else layer.costs:
        if (error := cost.calibration_error) is None or error > _ROUGH:
            what, otherwise = "the noisiest usable qubit", ""
            if cost.size > 1:
                what = f"a parity of the {cost.size:,} noisiest usable qubits"
                otherwise = ", or keep to lighter parities and marginals"
            times = "many" if error is None else f"about {(error / _AIM) ** 2:.0f}"
            text = f"The correction of {what} is uncertain by more than {_ROUGH:.0%}. Calibrate"
            masks = "" if layer.corrects_bias else " and the masks"
            yield "caution", f"{text} with {times} times the shots{masks}{otherwise}."
            return


def _of_model(layer: Layer, locked: bool) -> Iterator[Finding]:
    def pair(link: Link) -> str:
        first, second = layer.labels(link[:2])
        return f"qubits {first} and {second} (r = {link.correlation:.2g})"

    model = f"The {layer.model.name} model"
    exempt = 'Parities under model="auto" rest on no model, and are not affected.'
    if layer.corrects_bias:
        exempt = "With so few masks, parities may be affected too."
    if links := layer.links:
        text = f"Errors are correlated in {count(len(links), 'pair')}, most strongly between"
        yield "note", f"{text} {pair(links[0])}."
    if ignored := layer.ignored:
        text = (
            f"{model} ignores {count(len(ignored), 'correlated pair')}, the strongest being "
            f"{pair(ignored[0])}, which biases distributions. A marginal on a few qubits under "
            f'model="auto" takes their pairs into account. {exempt}'
        )
        yield "note" if abs(ignored[0].correlation) < _SLIGHT_CORRELATION else "caution", text
    if misfit := layer.misfit:
        size = "" if misfit.shift is None else f" by {misfit.shift:+.2%}"
        effect = f"it would put the parity of {named(layer.labels(misfit.bits))} off{size}."
        remedy = 'A marginal on those qubits fits under model="dense".'
        if len(misfit.bits) > MAX_TABLE_BITS:
            remedy = "Keep to marginals on fewer qubits."
        advice = " The masks may be the cause." if locked else f" {remedy} {exempt}"
        if misfit.shift is not None and abs(misfit.shift) < _SLIGHT_SHIFT:
            yield "note", f"{model} misses slightly: {effect}"
        else:
            yield "caution", f"{model} does not fit: {effect}{'' if ignored else advice}"
    if weak := layer.unresolved:
        lost = layer.labels(sorted(bit for parity in weak for bit in parity))
        text = (
            f"{model} cannot be inverted: the joint eigenvalue of {named(lost)} cannot be told "
            "from zero, so the whole distribution is refused. Use a marginal without them, or "
            "calibrate with more shots."
        )
        # The pairwise model rests on parities of one and two bits.
        if min(map(len, weak)) > 2 and not layer.corrects_bias:
            text += ' With model="pairwise", these shots are enough.'
        yield "caution", text
