"""The names of districts and sensors inside the detectors' stored parameters."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

DAY_TYPES = ("working days", "weekends")
# For each kind of name: where it is a key or an item, and how an EPR formula writes it.
PLACES = {
    "district": ((("forecast", "peers"), ("peers_lps",), ("sources", "peers")), "flow[{}]("),
    "sensor": ((("sources", "pressures"), ("sources", "inlets"), ("conditions", "nodes")), "inlet[{}]("),
}


def renamed(parameters: Mapping[str, Any], kind: str, old: str, new: str) -> dict[str, Any]:
    """`kind` is "district" or "sensor"."""
    result, (paths, as_input) = deepcopy(dict(parameters)), PLACES[kind]
    for *outer, key in paths:
        holder = result.get(outer[0]) if outer else result
        names = holder.get(key) if isinstance(holder, dict) else None
        if isinstance(names, dict) and old in names:
            names[new] = names.pop(old)
        elif isinstance(names, list):
            names[:] = [new if name == old else name for name in names]
    for model in (result[days] for days in DAY_TYPES if days in result):
        model["inputs"] = [name.replace(as_input.format(old), as_input.format(new)) for name in model["inputs"]]
        for one in (model, *model.get("formulas", ())):
            one["formula"] = one["formula"].replace(as_input.format(old), as_input.format(new))
    return result
