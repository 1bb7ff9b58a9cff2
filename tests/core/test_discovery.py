import importlib.util
import subprocess
import sys
import types

import pytest

import bfa_core as bfa
from bfa_core.adapters import Plugin, hookimpl
from bfa_core.adapters import registry as module


def test_import_and_discovery_load_no_sdk():
    code = (
        "import sys, bfa_core; from bfa_core.adapters.registry import registry;"
        "print(sorted({'cirq', 'qiskit', 'tket'} & set(registry().plugins)),"
        "[m for m in ('cirq', 'qiskit', 'pytket', 'stim', 'matplotlib') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "['cirq', 'qiskit', 'tket'] []"


def entry(name, load):
    return types.SimpleNamespace(name=name, load=load)


def hooked(**settings):
    plugin = Plugin(**{"name": "good", "sdk": "numpy", "install": "", "load": object} | settings)
    found = types.ModuleType("plugin")
    found.bfa_plugin = hookimpl(lambda: plugin)
    return lambda: found


def test_broken_plugins_are_named_and_the_others_stay(monkeypatch):
    entries = [
        entry("crashes", lambda: 1 / 0),
        entry("empty", lambda: types.ModuleType("empty")),
        entry("good", hooked()),
        entry("odd", hooked(name="odd", capabilities=frozenset({"magic"}))),
        entry("twin", hooked()),
    ]
    monkeypatch.setattr(module.importlib.metadata, "entry_points", lambda group: entries)
    with pytest.warns(bfa.BFAWarning, match="is unusable"):
        found = module.registry.__wrapped__()
    assert list(found.plugins) == ["good"]
    causes = {
        "crashes": "ZeroDivision",
        "empty": "bfa_plugin",
        "odd": "magic",
        "twin": "already has",
    }
    assert all(cause in found.failures[name] for name, cause in causes.items())


@pytest.mark.parametrize("name", ["cirq", "qiskit", "tket"])
def test_a_missing_sdk_names_its_extra_in_one_line(monkeypatch, name):
    monkeypatch.setattr(importlib.util, "find_spec", lambda sdk: None)
    with pytest.raises(bfa.BFAError, match=rf"^\w+ is not installed: .*\[{name}\].*$"):
        module.registry.__wrapped__().load(name)


def test_an_object_that_is_no_backend_is_refused():
    with pytest.raises(bfa.BFAError, match=r"No adapter can run circuits on a builtins\.str"):
        bfa.run(None, "ibm_fez", shots=10)
