"""The detectors that need only flows, by name. One that is put in here runs too."""

from collections import ChainMap

from burstwatch.methods import ADDED_DETECTORS, FLOW, METHODS

DETECTORS = ChainMap(ADDED_DETECTORS, {method.name: method.make() for method in METHODS if method.needs == (FLOW,)})
