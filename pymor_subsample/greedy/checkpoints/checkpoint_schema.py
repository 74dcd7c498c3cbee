"""What a checkpoint holds, and how older formats become the present one. docs/checkpoints.md describes them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...io.schema import NUMBER, Array, Choice, Count, Each, Spec, check
from ...projection.petrov_galerkin import KINDS
from ...vectorarrays.orthogonal import ACCURACY

COUNT = Count(10**8)  # far more than any basis, history or training set has
# The axes are N training parameters, U unknowns, K vectors in the store, and M components of a snapshot's parameter.
INDICES, COORDINATES = Array("_", Count("N")), Array("<=K _")

LOOP: dict[str, Spec] = {
    "first": Count("N"),
    "active": INDICES,
    "screen": INDICES,
    "stage": Count(3),
    "subsample": INDICES,
    "labels": (Array("<=N"), None),
    "failed": INDICES,
    "selection": (INDICES, None),
    "first_error": (NUMBER, None),
    "outside_error": NUMBER,
    "added": Count("N"),
    "failed_rounds": COUNT,
    "history": Array("_ 6"),
}
SNAPSHOT: dict[str, Spec] = {
    "mu": Array("M"),
    "modes": Array("<=K r"),
    "weights": Array("r _"),
    "output": Array("_ _"),
    "nonlinear": [Array("_ _")],
    "novelty": NUMBER,
    "accuracy": NUMBER,
}
FIELDS: dict[str, Spec] = {
    "sizes": (Array("U"), None),
    "rows": (Array("U"), None),
    "halves": (Array("U", Count(2)), None),
    "penalised": bool,
    "saddle": bool,
    "free": (Array("U"), None),
    "multipliers": (Array("U", Count(2)), None),
}
OURS: dict[str, Spec] = {
    "snapshots": {
        "library": Array("U K"),
        "nonlinear_libraries": [Array("_ _")],
        "coordinates": COORDINATES,
        "fields": FIELDS,
        "expansions": [{"rows": Array("_ _"), "accuracy": NUMBER}],
        "used": COUNT,
        "solved": [SNAPSHOT],
        "shared_space": ({"basis": Array("U _"), "credit": COUNT}, None),
    },
    "projection": {"kind": Choice(KINDS), "compared": COUNT, "centre": (Array("M"), None)},
}
COERCIVITY: dict[str, Spec] = {
    "signs": Array("q"),
    "box": Array("2 q"),
    "constraints": Array("c q"),
    "constants": Array("c"),
    "quotients": Array("<=c q"),
}
#: Each is known by its first field.
ESTIMATORS: list[dict[str, Spec]] = [
    {
        "width": COUNT,
        "extra_points": COUNT,
        "adjoints": [COORDINATES],
        "sketch": COORDINATES,
        "setbacks": COUNT,
        "resonant": bool,
    },
    {"dual_library": Array("U d"), "size": COUNT, "latest": COUNT, "duals": [[Array("<=d _")]]},
    {"modes": COORDINATES, "adjoints": [COORDINATES], "stability": (COERCIVITY, None)},
    {"extra_points": COUNT},
]
THEIRS: dict[str, Spec] = {"bases": [Array("_ _")], "sizes": Array("2 _")}
HEAD: dict[str, Spec] = {
    "kind": str,
    "format": COUNT,
    "facts": Each((str, NUMBER, Each(COUNT), None)),
    "probes": Each(Array(None)),
    "measure": {"over_time": Choice(("mean", "max", "norm")), "per_output": bool},
    "training_set": Array("N _"),
    "loop": LOOP,
    "reductor": dict,
}


def checked(data: dict[str, Any], outputs: int) -> dict[str, Any]:
    """`data` in the present format, with every field but `reductor` checked."""
    if data["format"] == 1:
        _from_format_1(data, outputs)
    check(data, HEAD, "checkpoint", {})
    counts = np.delete(data["loop"]["history"], 2, axis=1)
    if not ((counts >= 0) & (counts < np.iinfo(int).max)).all() or (counts[:, 2] >= len(data["training_set"])).any():
        raise ValueError("checkpoint.loop.history holds counts or indices out of range")
    return data


def check_reductor(state: dict[str, Any], unknowns: int, components: int) -> None:
    """The same for that field, given the sizes of the model."""
    rule = THEIRS
    if "bases" not in state:
        state["snapshots"]["fields"].setdefault("free", None)  # the first files of format 2 lack it
        state["snapshots"]["fields"].setdefault("multipliers", None)  # and all before format 4 this
        state["snapshots"].setdefault("shared_space", None)
        known = [fields for fields in ESTIMATORS if next(iter(fields)) in state["estimator"]]
        rule = OURS | {"estimator": (known or ESTIMATORS)[0]}
    check(state, rule, "checkpoint.reductor", {"U": unknowns, "M": components})


def _from_format_1(data: dict[str, Any], outputs: int) -> None:
    """Format 1 knew only Galerkin's method in the user's product, and kept 12 random vectors first in the store."""
    reductor = data["reductor"]
    data["measure"] = {"over_time": "max" if "bases" in reductor and not outputs else "mean", "per_output": False}
    if "bases" in reductor:
        reductor["sizes"] = np.zeros((2, outputs))
        return
    snapshots = reductor["snapshots"]
    snapshots["fields"] = dict.fromkeys(FIELDS) | {"penalised": False, "saddle": False}
    snapshots["expansions"] = []
    for snapshot in snapshots["solved"]:
        check(snapshot.pop("size"), NUMBER, "the size of a snapshot", {})
        snapshot |= {"novelty": 0.0, "accuracy": ACCURACY}
    reductor["projection"] = {"kind": "galerkin", "compared": 0, "centre": None}
    if "width" in reductor["estimator"]:
        sketch = np.eye(min(snapshots["library"].shape[1], 12))
        reductor["estimator"] |= {"sketch": sketch, "setbacks": 0, "resonant": False}
