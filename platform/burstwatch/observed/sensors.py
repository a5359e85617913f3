"""What each sensor measures on the network. Every method that compares readings with the model starts from this."""

from dataclasses import dataclass

from burstwatch.arrays import Mask
from burstwatch.gis.features import is_from_gis
from burstwatch.hydraulics.connectivity import supplied
from burstwatch.hydraulics.network import Network
from burstwatch.site.sensors import check_element

MOST_GAUGES = 150  # a calibration's time grows with the cube of them, and its memory with the square
HEAD_KINDS = ("pressure", "head")
NETWORK_KINDS = (*HEAD_KINDS, "level", "flow")


@dataclass(frozen=True)
class Binding:
    # meter: a link's flow. user: a node's demand. tank: its level. source: a reservoir's head. head: a junction's.
    role: str  # or unused
    element: int  # the link of a meter, and otherwise a node
    datum_m: float = 0.0  # added to a reading, it gives a tank's level, or a head
    has_datum: bool = True  # False for a pressure where the ground's level is not known


def bind(network: Network, name: str, kind: str, element: str) -> Binding:
    check_element(name, kind, element, network)
    if kind == "flow" and element in network.link_names:
        return Binding("meter", network.link_names.index(element))
    node = network.node_names.index(element)
    elevation_m = float(network.elevation_m[node])
    if kind == "flow":
        return Binding("user", node)
    if network.node_kinds[node] == "tank":
        return Binding("tank", node, -elevation_m * (kind == "head"))
    if network.node_kinds[node] == "reservoir":  # the model has no ground level there, so a pressure gives no head
        return Binding("source" if kind == "head" else "unused", node)
    has_datum = kind != "pressure" or not is_from_gis(network)
    return Binding("head" if kind in HEAD_KINDS else "unused", node, elevation_m * (kind == "pressure"), has_datum)


def spare_links(network: Network, is_open: Mask, links: list[int]) -> list[int]:
    """Those of the links whose flows can be given. One that alone feeds its users has no flow of its own choosing."""
    wet, is_open, spare = supplied(network, is_open), is_open.copy(), []
    for link in links:
        is_open[link] = False
        if (supplied(network, is_open) == wet).all():
            spare.append(link)
        else:
            is_open[link] = True
    return spare
