"""What a pipe's material means for its failures, and for the speed of a wave in it.

Menapace et al. (2020) give figures for cast iron alone. The others are our assumptions, of the usual order.
"""

import re
from dataclasses import dataclass

AGEING_PER_YEAR = 0.0207  # the rate of breaks grows by this share each year (their eq. 19)


@dataclass(frozen=True)
class Material:
    spellings: str  # a pattern for what asset tables call it
    break_factor: float  # its rate of breaks over that of cast iron of the same age
    elasticity_pa: float
    wall_share: float  # of the bore
    crack_chances: tuple[float, float, float]  # longitudinal, spiral, circumferential


MATERIALS = {
    "ductile iron": Material(r"ductile.*|di(p|cl)?|ggg", 0.25, 170e9, 0.06, (0.5, 0.1, 0.4)),
    "cast iron": Material(r".*iron|ci(p|cl)?|si|gg", 1.0, 100e9, 0.09, (0.25, 0.1, 0.65)),
    "steel": Material(r".*steel|st|gi|gs", 0.35, 200e9, 0.04, (0.5, 0.2, 0.3)),
    "asbestos cement": Material(r".*(cement|concrete)|acp?|az", 0.6, 24e9, 0.12, (0.35, 0.05, 0.6)),
    "pvc": Material(r".*pvc.*", 0.3, 3e9, 0.045, (0.75, 0.15, 0.1)),
    "polyethylene": Material(r"polyethylene|(hd|md|ld|hp)?pe ?\d*", 0.15, 1e9, 0.09, (0.6, 0.1, 0.3)),
}


def material_named(name: str) -> Material | None:
    plain = re.sub(r"[\s_-]+", " ", name).strip().casefold()
    return next((material for material in MATERIALS.values() if re.fullmatch(material.spellings, plain)), None)
