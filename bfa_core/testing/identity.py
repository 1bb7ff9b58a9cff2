"""Checks of what an adapter recognises, and of the names that outlast a process."""

from __future__ import annotations

import importlib.metadata
import itertools
import re
import subprocess
import sys
import typing
from unittest import SkipTest

from bfa_core.adapters.contract import Capability
from bfa_core.testing.faults import check, require
from bfa_core.testing.harness import NEVER, Harness, attached, rig_of, supplies, task
from bfa_core.testing.processes import identities, identities_elsewhere
from bfa_core.testing.recipes import SHUFFLED, parse

# Long enough that an SDK which shortens its printed circuits leaves out the middle.
_PADDING = "h 0; cx 0 1; s 1; " * 100
_CHANGES: dict[str, tuple[Capability | None, str, str]] = {
    "a gate": (None, "x 0; measure 0 1", "h 0; measure 0 1"),
    "a gate's qubit": (None, "x 0; x 2; measure 0 1 2", "x 1; x 2; measure 0 1 2"),
    "the order of the bits": (None, "x 0; measure 0 1", "x 0; measure 1 0"),
    "a measured qubit": (None, "x 0; h 1; h 2; measure 0 1", "x 0; h 1; h 2; measure 0 2"),
    "control and target": (None, "cx 0 1; measure 0 1", "cx 1 0; measure 0 1"),
    "the order of gates": (None, "x 0; h 0; measure 0", "h 0; x 0; measure 0"),
    "how often a gate stands": (None, "s 0; measure 0", "s 0; s 0; measure 0"),
    "one gate of 601": (
        None,
        f"{_PADDING}x 0; {_PADDING}measure 0",
        f"{_PADDING}x 1; {_PADDING}measure 0",
    ),
    "the place of a reading": ("mid_circuit", "measure 0; x 0", "x 0; measure 0"),
    "a reset": ("mid_circuit", "x 0; reset 0; measure 0", "x 0; measure 0"),
    "the bit of a condition": (
        "feed_forward",
        "measure 0 1; x_if 2 0; measure 2",
        "measure 0 1; x_if 2 1; measure 2",
    ),
    "which parameter a gate takes": (
        "parameters",
        "ry 0 a; ry 1 b; measure 0 1",
        "ry 0 b; ry 1 a; measure 0 1",
    ),
}


class IdentityChecks(Harness):
    """The plugin, the SDK's objects, backend names and fingerprints."""

    @check("Discovery")
    def test_discovery_imports_no_sdk(self) -> None:
        if self.plugin is not None:
            raise SkipTest("it applies once the plugin is found through its entry point")
        plugin = rig_of(self).target.plugin
        code = "import importlib, sys; importlib.import_module(sys.argv[1]); print(*sys.modules)"
        for entry in importlib.metadata.entry_points(group="bfa"):
            hook = getattr(sys.modules.get(entry.module), "bfa_plugin", None)
            if hook is not None and hook().name == plugin.name:
                command = [sys.executable, "-c", code, entry.module]
                loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout
                require(
                    plugin.sdk not in loaded.split(),
                    f"Discovery: importing {entry.module} imports {plugin.sdk}, which slows every "
                    "user of the library. Import the SDK inside Plugin.load.",
                )

    @check("Declaration")
    def test_declarations(self) -> None:
        rig = rig_of(self)
        plugin, known = rig.target.plugin, typing.get_args(Capability)
        require(
            plugin.capabilities <= set(known),
            f"Declaration: the capabilities {sorted(plugin.capabilities)} are not all of {known}.",
        )
        require(
            rig.adapter.bit0 in ("left", "right"),
            f'Declaration: bit0 is {rig.adapter.bit0!r}, not "left" or "right".',
        )

    @check("Recognition")
    def test_recognises_its_own_objects(self) -> None:
        rig, circuit = rig_of(self), self.circuit(SHUFFLED)
        for name, own, foreign in [
            ("is_backend", rig.backend, circuit),
            ("is_circuit", circuit, rig.backend),
        ]:
            method = getattr(rig.adapter, name)
            require(method(own), f"Recognition: {name} refuses the SDK's own object.")
            for other in (foreign, None, "text", [own], object(), type(own)):
                require(not method(other), f"Recognition: {name} claims a {type(other).__name__}.")
        for other in (0, None, circuit):
            require(
                not rig.adapter.is_qubit(other),
                f"Recognition: is_qubit claims a {type(other).__name__}, which is no SDK's own.",
            )

    @check("Saved counts")
    def test_other_files_are_left_alone(self) -> None:
        adapter = rig_of(self).adapter
        for document in ({}, [], {"01": 3, "10": 5}, [{"01": 3}]):
            require(
                adapter.saved_counts(document) is None,
                f"Saved counts: saved_counts claims {document}, and would decide its bit order. "
                "Return None unless the SDK saved the document.",
            )

    @check("Names and fingerprints")
    def test_names_and_fingerprints_last(self) -> None:
        rig, twin = rig_of(self), rig_of(self)
        name = rig.target.name
        require(
            isinstance(name, str) and name == twin.target.name and " at 0x" not in name,
            f"Backend name: two equal backends are named {name!r} and {twin.target.name!r}. A "
            "name must be the same in every process, or saved calibrations are refused.",
        )
        circuits = self.circuit(SHUFFLED), self.circuit(SHUFFLED)
        first, again = map(rig.adapter.fingerprint, circuits)
        require(
            isinstance(first, str) and again == first and not re.search(r" at 0x\w+", first),
            "Fingerprint: it depends on which object holds the circuit, or on a generated name, "
            "or is no text. Equal circuits need equal fingerprints in every process.",
        )

    @check("Another process")
    def test_another_process_agrees(self) -> None:
        here, there = identities(self), identities_elsewhere(self)
        for fault, text in here.items():
            require(
                there[fault] == text,
                f"{fault}: it differs in another process, so saved jobs and calibrations would be "
                "refused. Use hashlib and not hash(), sort sets, and leave out generated names.",
            )

    @check("Backend name")
    def test_names_tell_devices_apart(self) -> None:
        if supplies(self, "other_backend"):
            rigs = [rig_of(self), attached(self, self.other_backend())]
        elif supplies(self, "backend"):
            low, high = (0.01, 0.02, 0.03, 0.04), (0.01, 0.02, 0.03, 0.25)
            rigs = [rig_of(self, *each) for each in [(NEVER, NEVER), (low, high), (high, low)]]
        else:
            raise SkipTest("it needs a second device, from other_backend()")
        names = [rig.target.name for rig in rigs]
        require(
            len(set(names)) == len(names),
            f"Backend name: different devices are named {names}, so the calibration of one would "
            "be accepted for another. Put the device, or a simulator's noise, in the name. If the "
            "adapter cannot see the noise of the test's backend, give the test other_backend().",
        )

    @check("Fingerprint")
    def test_fingerprints_see_every_change(self) -> None:
        rig = rig_of(self)
        pairs = {
            change: [self.circuit(parse(each)) for each in texts]
            for change, (needs, *texts) in _CHANGES.items()
            if needs is None or needs in rig.target.plugin.capabilities
        }
        for k, pair in enumerate(itertools.combinations(self.similar_circuits(), 2)):
            pairs[f"what sets pair {k} of similar_circuits() apart"] = list(pair)
        for change, (one, other) in pairs.items():
            require(
                rig.adapter.fingerprint(one) != rig.adapter.fingerprint(other),
                f"Fingerprint: two circuits that differ in {change} share one, so a saved job "
                "could be completed with the wrong circuit.",
            )

    @check("Credentials")
    def test_no_credential_is_saved(self) -> None:
        if not (secrets := self.credentials()):
            raise SkipTest("it applies once credentials() lists those that the backend holds")
        rig = rig_of(self)
        if "lasting_jobs" in rig.target.plugin.capabilities:
            rig = attached(self, self.lasting_backend())
        compiled = rig.compile(SHUFFLED)
        saved = {
            "the backend's name": rig.target.name,
            "Compiled.readout": compiled.readout,
            "a job's token": rig.adapter.token(rig.backend, rig.submit([task(compiled)])),
        }
        for place, value in saved.items():
            require(
                not any(secret in str(value) for secret in secrets),
                f"Credentials: {place} holds one, and is written to files that users share.",
            )
