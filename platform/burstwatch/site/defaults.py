"""What holds for a site whose file does not say. Money is in the utility's own currency."""

WATER_PRICE_PER_M3 = 0.8
VISIT_COST = 500.0  # of sending a crew to search
SEARCH_RADIUS_M = 300.0  # along the mains
REVISIT_DAYS = 365.0  # a leak that still runs so long after its crew gets another
