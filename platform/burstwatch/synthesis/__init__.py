"""Labelled burst histories for any network, after Menapace et al. (2020), Applied Sciences 10, 8219.

Equation numbers in this package are that paper's. Start at `generate.generate`.
"""
