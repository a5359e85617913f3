"""The locators of routine readings, by name. One that is put in here can be named too."""

from collections import ChainMap

from burstwatch.methods import ADDED_LOCATORS, LOCATING, TRACES

LOCATORS = ChainMap(ADDED_LOCATORS, {name: one.make() for name, one in LOCATING.items() if TRACES not in one.needs})
