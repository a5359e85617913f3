"""The one rule for sending a crew to a place, whichever method has named it."""

from collections.abc import Collection, Iterable

from burstwatch.alarms.findings import Place
from burstwatch.alarms.incident import Alarm
from burstwatch.hydraulics.network import Network
from burstwatch.observed.mains import pipe_distances_m
from burstwatch.observed.places import Location, Search
from burstwatch.series.clock import DAY_H
from burstwatch.site.file import Settings

SURE = 0.8  # A place is worth naming once the burst lies within the search radius with this probability.
CERTAIN = 0.9  # From this probability on, there is no better place to wait for.
UNFOUND_H = 90 * DAY_H  # A leak is taken to run so much longer if no crew is sent.
WAIT_H = 6  # Better evidence is taken to come after so long.
FURTHER = 2.0  # A leak turns out to be about so many times further off than its odds say.
M3_AN_HOUR = 3.6  # at 1 L/s


def is_worth_a_crew(search: Search, settings: Settings, is_followed: bool = False, is_last: bool = False) -> bool:
    """The water that a crew is likely to save must pay for it, and an unsure one goes only if waiting costs more.

    A leak that is followed can have a further crew, so costs alone decide. Any other place must also be sure.
    """
    if search.probability < SURE and not is_followed:
        return False
    saved_an_hour = search.probability * _cost_an_hour(search, settings)
    wasted = (1 - search.probability) * settings.visit_cost
    cannot_wait = is_last or search.probability >= CERTAIN or saved_an_hour * WAIT_H > wasted
    return cannot_wait and saved_an_hour * UNFOUND_H > settings.visit_cost


def searched_pipes(place: Place, alarms: Iterable[Alarm], settings: Settings) -> list[str]:
    """Where crews have lately gone for this alarm, or for another method's alarm since this burst began.

    After going back, the alarm's crews of later hours count too, since they stay sent.
    """
    since, pipes = max(place.alarm.measured.onset, place.time - revisit_h(settings)), []
    for alarm in alarms:
        for crew in alarm.crews:
            is_own = alarm is place.alarm and abs(crew.hour - place.time) < revisit_h(settings)
            if is_own or (crew.method != place.method and since <= crew.hour <= place.time):
                pipes.append(crew.search.pipe)
    return pipes


def is_covered(search: Search, searched: Collection[str], network: Network) -> bool:
    """Whether a crew has been sent to a pipe within the search radius."""
    pipes = network.links(name for name in searched if name in network.link_names)
    return bool((pipe_distances_m(network, network.links([search.pipe]))[0, pipes] <= search.radius_m).any())


def is_worth_a_wait(network: Network, location: Location, search: Search, known_h: int, settings: Settings) -> bool:
    """Whether it has cost less water since it was first seen than a sharper place may save in searching.

    To search the whole radius is taken to cost one visit.
    """
    walk_m = pipe_distances_m(network, network.links([search.pipe]))[0].clip(max=search.radius_m) @ location.probability
    searching = settings.visit_cost * FURTHER * walk_m / search.radius_m
    return bool(_cost_an_hour(search, settings) * (known_h + WAIT_H) < searching)


def revisit_h(settings: Settings) -> int:
    """For how long a search makes another of the same place needless."""
    return round(settings.revisit_days * DAY_H)


def _cost_an_hour(search: Search, settings: Settings) -> float:
    return settings.water_price_per_m3 * M3_AN_HOUR * search.flow_lps
