"""The units of an EPANET file. The factors are EPANET's own rounded ones, so that heads agree with it exactly."""

from dataclasses import dataclass

FOOT_M = 0.3048
CFS_M3S = FOOT_M**3
HORSEPOWER_W = 745.7
PSI_PER_FOOT = 0.4333
KPA_PER_PSI = 6.895
BAR_PER_PSI = 0.068948
WATER_VISCOSITY_M2S = 1.1e-5 * FOOT_M**2

US_FLOWS_PER_CFS = {"CFS": 1.0, "GPM": 448.831, "MGD": 0.64632, "IMGD": 0.5382, "AFD": 1.9837}
SI_FLOWS_PER_CFS = {"LPS": 28.317, "LPM": 1699.0, "MLD": 2.4466, "CMH": 101.94, "CMD": 2446.6}
FLOWS_PER_CFS = US_FLOWS_PER_CFS | SI_FLOWS_PER_CFS  # in the order of the toolkit's codes
PRESSURES_PER_FOOT = {
    "PSI": PSI_PER_FOOT,
    "KPA": PSI_PER_FOOT * KPA_PER_PSI,
    "BAR": PSI_PER_FOOT * BAR_PER_PSI,
    "METERS": FOOT_M,
    "FEET": 1.0,
}


@dataclass(frozen=True)
class Units:
    """What one of the file's units is in SI."""

    flow: str
    flow_m3s: float
    length_m: float
    diameter_m: float
    roughness: float
    pressure_m: float  # of head of the network's own fluid
    power_w: float

    def setting(self, link_kind: str) -> float:
        """The unit of a pump's or valve's setting."""
        if link_kind in ("prv", "psv", "pbv"):
            return self.pressure_m
        return self.flow_m3s if link_kind == "fcv" else 1.0


def pressure_per_foot(unit: str, specific_gravity: float) -> float:
    """One foot of head in this unit, by EPANET 2.3: its metres and feet are of the network's own fluid."""
    return PRESSURES_PER_FOOT[unit] * (1.0 if unit in ("METERS", "FEET") else specific_gravity)


def file_units(flow: str, headloss: str, *, kilopascals: bool, specific_gravity: float) -> Units:
    """The flow unit decides between US and SI units for all else (EPANET 2.2 manual, appendix A)."""
    metric = flow in SI_FLOWS_PER_CFS
    length_m = 1.0 if metric else FOOT_M
    psi_m = FOOT_M / PSI_PER_FOOT
    metric_pressure_m = psi_m / KPA_PER_PSI if kilopascals else 1.0
    return Units(
        flow=flow,
        flow_m3s=CFS_M3S / FLOWS_PER_CFS[flow],
        length_m=length_m,
        diameter_m=1e-3 if metric else FOOT_M / 12,
        roughness=length_m / 1000 if headloss == "D-W" else 1.0,
        pressure_m=(metric_pressure_m if metric else psi_m) / specific_gravity,
        power_w=1000.0 if metric else HORSEPOWER_W,
    )
