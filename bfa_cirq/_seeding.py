"""Gives a sampler fresh noise for each job, and warns where that cannot be done."""

from __future__ import annotations

import contextlib
import copy
import multiprocessing
from collections.abc import Iterator, Mapping
from typing import Any

import cirq
import numpy as np

from bfa_cirq._vendors import samples
from bfa_core.adapters import warn
from bfa_core.adapters._shared import warn_of_fixed_seed


def check_seed(sampler: cirq.Sampler) -> None:
    """Warn of a sampler that holds a seed, but no generator that could be replaced."""
    for holder in _holders(sampler):
        held = vars(holder)
        if not any(_is_generator(v) for each in _holders(holder) for v in vars(each).values()):
            warn_of_fixed_seed(holder, [held.get("seed", held.get("_seed"))])


@contextlib.contextmanager
def watching_forks() -> Iterator[None]:
    """In a forked worker, warn if Cirq's default generator is drawn from. It is only read here."""
    forked = multiprocessing.parent_process() and multiprocessing.get_start_method() != "spawn"
    before = _default_state() if forked else None
    yield
    if forked and _default_state() != before:
        warn(
            "The sampler drew from Cirq's global generator, which every forked worker inherits "
            "in the same state, so workers may share their noise. Have the sampler keep its "
            "simulator or generator as an attribute, or start the workers with spawn."
        )


def _default_state() -> object:
    """None before Cirq 1.8, whose default is NumPy's global generator, which the core watches."""
    parse = getattr(cirq.value, "parse_random_generator", None)
    return parse and parse(None).bit_generator.state


def _holders(sampler: object, outer: tuple[int, ...] = ()) -> list[object]:
    """A sampler, and those that it wraps."""
    outer = (*outer, id(sampler))
    inner = [each for each in vars(sampler).values() if samples(each) and id(each) not in outer]
    return [sampler, *(found for each in inner for found in _holders(each, outer))]


def _is_generator(candidate: object) -> bool:
    return candidate is np.random or isinstance(
        candidate, np.random.RandomState | np.random.Generator
    )


def seeded(
    sampler: cirq.Sampler, rng: np.random.Generator, outer: tuple[int, ...] = ()
) -> cirq.Sampler:
    """A view of a sampler in which it, and any that it wraps, draws from a new generator."""
    if any(getattr(kind, "__slots__", ()) for kind in type(sampler).__mro__):
        return sampler  # a view could not share these
    outer = (*outer, id(sampler))
    changes: dict[str, object] = {}
    for attribute, value in vars(sampler).items():
        if _is_generator(value):
            kind = np.random.Generator if hasattr(value, "integers") else np.random.RandomState
            changes[attribute] = kind(np.random.MT19937(rng.integers(2**63)))
        elif (
            samples(value)
            and id(value) not in outer
            and (inner := seeded(value, rng, outer)) is not value
        ):
            changes[attribute] = inner
    return _view(sampler, changes) if changes else sampler


def _view(original: cirq.Sampler, changes: Mapping[str, object]) -> Any:
    """An object that shares every attribute of `original` but these.

    Cirq takes a seed only in a constructor. A copy would lose what a subclass or a virtual
    processor records of its runs, and setting the attributes would change the user's object.
    """
    kind: Any = type(original)
    own = dict(changes)

    def member(name: str) -> property:
        return property(lambda _: own[name], lambda _, value: own.update({name: value}))

    def reduce(*_: object) -> object:  # for a wrapper that copies its simulator, or sends it away
        plain = object.__new__(kind)
        vars(plain).update(vars(original) | own)
        return copy.copy, (plain,)

    members = {"__module__": kind.__module__, "__reduce_ex__": reduce}
    view = object.__new__(type(kind)(kind.__name__, (kind,), members | {n: member(n) for n in own}))
    object.__setattr__(view, "__dict__", original.__dict__)
    return view
