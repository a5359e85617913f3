"""How fast a pressure wave runs in each of a site's pipes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.network import Network
from burstwatch.site.assets import Asset
from burstwatch.site.materials import material_named
from burstwatch.transient.grid import WAVE_SPEED_M_S, korteweg_speed_m_s


def wave_speeds_m_s(network: Network, assets: Mapping[str, Asset], settings: Mapping[str, Any]) -> Array:
    """The site's own speed if it gives one, and otherwise that of each link's material, where it is known."""
    speed_m_s = np.full(len(network.link_names), float(settings.get("wave_speed_m_s", WAVE_SPEED_M_S)))
    for link, name in enumerate(() if "wave_speed_m_s" in settings else network.link_names):
        if material := material_named(assets.get(name, Asset()).material or ""):
            speed_m_s[link] = korteweg_speed_m_s(material.elasticity_pa, material.wall_share)
    return speed_m_s
