"""Transfers and their parts as JAX pytrees.

The leaves are the numbers. Nothing is checked when a tree is put together again, since its leaves
may be a batch, or derivatives. What an orbit was made from is left behind, and its elements stand.
"""

from collections.abc import Iterable
from dataclasses import fields
from functools import partial
from typing import Any

import jax
import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.constants import Number
from avgjax.problem import presets
from avgjax.problem.force_numbers import is_float
from avgjax.problem.orbit import Orbit
from avgjax.problem.placement import Placement
from avgjax.problem.spacecraft import Spacecraft
from avgjax.problem.target import Target
from avgjax.problem.transfer import Transfer
from avgjax.values import Column, is_tracer

_PARTS = ("initial", "target", "spacecraft", "placement", "osculating", "costates")
_LEFT_BEHIND = {"_source": None, "_orbit": None, "names": ("", ""), "epoch": None}
_LATEST_ET = 1e10


def _flattened(record: Any) -> tuple[list, tuple]:
    values = {item.name: getattr(record, item.name) for item in fields(record)}
    named = getattr(record, "named_keys", frozenset()).intersection(presets.KEYS)
    if getattr(record, "element_set", None):  # SGP4 flies its text
        return [], (tuple(values.items()), (), named)
    unsaid = getattr(record, "preset_keys", ())  # as leaves they would count as given
    names = [x.name for x in fields(record) if x.type is Number or x.name in _PARTS]
    names += ["true_anomaly_deg"] * isinstance(record, Target)
    children = {name: values.pop(name) for name in names if name not in unsaid}
    if (force := values.get("acceleration")) is not None:
        leaves, structure = jax.tree.flatten(force)
        children["acceleration"] = [leaf for leaf in leaves if is_float(leaf)]
        values["acceleration"] = structure, tuple(None if is_float(x) else x for x in leaves)
    static = tuple((name, _LEFT_BEHIND.get(name, value)) for name, value in values.items())
    keyed = [(jax.tree_util.GetAttrKey(name), child) for name, child in children.items()]
    return keyed, (static, tuple(children), named)


def _plain(leaf: Any) -> Any:
    """One number as a float, and a batch as a column, which a record's methods can work with."""
    if is_tracer(leaf) or not isinstance(leaf, np.ndarray | jax.Array) or not is_float(leaf):
        return leaf
    return np.asarray(leaf).view(Column) if leaf.ndim else float(leaf)


def _rebuilt(kind: type, structure: tuple, children: Iterable) -> Any:
    (static, names, named), record = structure, object.__new__(kind)
    values = dict(static)
    given = dict(zip(names, map(_plain, children), strict=True))
    if "acceleration" in given:
        floats, (tree, others) = iter(given["acceleration"]), values["acceleration"]
        given["acceleration"] = tree.unflatten([next(floats) if x is None else x for x in others])
    et = given.get("epoch_et")
    if kind is Transfer and isinstance(et, float) and abs(et) < _LATEST_ET:
        given["epoch"] = to_utc(et)[0] + "Z"
    vars(record).update(values | given, **{} if kind is Placement else {"named_keys": named})
    return record


for _kind in (Transfer, Orbit, Placement, Target, Spacecraft):
    jax.tree_util.register_pytree_with_keys(_kind, _flattened, partial(_rebuilt, _kind))
