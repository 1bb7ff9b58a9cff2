"""The entry point. Every user of `bfa_core` imports it, so it must not import Stim."""

from bfa_core.adapters import Adapter, Plugin, hookimpl


def load() -> Adapter:
    from bfa_stim.adapter import StimAdapter

    return StimAdapter()


PLUGIN = Plugin(
    name="stim",
    sdk="stim",
    install="pip install stim",
    load=load,
    capabilities=frozenset({"mid_circuit"}),
)


@hookimpl
def bfa_plugin() -> Plugin:
    return PLUGIN
