"""Small seeded files for EPANET 2.3, with every device and unit, and 2.3's own heads for them."""

import os
import warnings
from dataclasses import dataclass

import numpy as np
from epanet import toolkit as epanet

# Rounded, and apart from the product's factors: they only keep the numbers in a file sensible.
US_FLOWS = {"CFS": 0.0353, "GPM": 15.9, "MGD": 0.0228, "IMGD": 0.019, "AFD": 0.07}  # in 1 L/s
FLOWS = US_FLOWS | {"LPS": 1, "LPM": 60, "MLD": 0.0864, "CMH": 3.6, "CMD": 86.4, "CMS": 0.001}
PRESSURES = {"PSI": 1.42, "KPA": 9.81, "METERS": 1, "BAR": 0.0981, "FEET": 3.28}  # in 1 m
ROUGHNESS = {"H-W": 110, "D-W": 0.3, "C-M": 0.012}
DEVICES = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV", "CV", "HEAD", "POWER")
ORDER = (
    *("OPTIONS", "PATTERNS", "CURVES", "JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"),
    *("EMITTERS", "STATUS", "CONTROLS", "RULES"),
)
TRIALS = 100
KW_PER_HP = 0.7457


class Model:
    """A looped town with a reservoir and a tank. Each device joins two of its nodes, or feeds a dead end."""

    def __init__(self, seed, flow, pressure, devices):
        self.rng = rng = np.random.default_rng(seed)
        self.lps, self.pressure_m = FLOWS[flow], PRESSURES[pressure]
        self.m, self.mm = (3.28, 1 / 25.4) if flow in US_FLOWS else (1, 1)
        self.formula = rng.choice(list(ROUGHNESS))
        self.rows, self.town = [], [f"j{number}" for number in range(rng.integers(4, 9))]
        self.add("OPTIONS", "Units", flow, "\nPressure", pressure, "\nHeadloss", self.formula, "\nBackflow Allowed No")
        self.add("OPTIONS", "Specific Gravity", rng.choice([1, 1, 1.1]), "\nEmitter Exponent", rng.choice([0.5, 0.8]))
        if rng.random() < 0.25:
            self.add("OPTIONS", "Demand Model PDA\nMinimum Pressure", self.pressure(5, 20))
            self.add("OPTIONS", "Required Pressure", self.pressure(30, 55))
        self.add_town()
        for number, kind in enumerate(devices):
            self.add_device(f"d{number}", kind)

    def text(self):
        return "\n".join([*sorted(self.rows, key=lambda row: ORDER.index(row[1 : row.index("]")])), "[END]", ""])

    def add(self, section, *fields):
        self.rows.append(f"[{section}]\n" + " ".join(map(str, fields)))

    def length(self, low_m, high_m):
        return self.rng.uniform(low_m, high_m) * self.m

    def flow(self, low_lps, high_lps):
        return self.rng.uniform(low_lps, high_lps) * self.lps

    def pressure(self, low_m, high_m):
        return self.rng.uniform(low_m, high_m) * self.pressure_m

    def add_pipe(self, name, start, end, status="OPEN"):
        bore = self.rng.choice([100, 150, 200]) * self.mm
        self.add("PIPES", name, start, end, self.length(100, 900), bore, ROUGHNESS[self.formula], 0, status)

    def add_town(self):
        rng, town = self.rng, self.town
        self.add("PATTERNS", "day 1 0.4 1.6 0.8")
        self.add("RESERVOIRS", "river", self.length(65, 80))
        self.add("TANKS", "tower", self.length(50, 65), 5 * self.m, 0, 10 * self.m, 30 * self.m, 0)
        for number, node in enumerate(town):
            self.add("JUNCTIONS", node, self.length(0, 25), self.flow(0, 4), "day")
            self.add_pipe(f"p{number}", rng.choice(town[:number]) if number else "river", node)
        self.add_pipe("riser", town[-1], "tower")
        self.add_pipe("loop", *rng.choice(town, 2, replace=False))
        self.add("JUNCTIONS", "hill", self.length(45, 80))  # its pressure may be negative
        self.add_pipe("climb", town[1], "hill")
        for node in ("hill", town[2]):
            self.add("EMITTERS", node, self.flow(0.02, 0.2))

    def add_device(self, name, kind):
        rng, inlet, outlet = self.rng, f"{name}in", f"{name}out"
        start, end = rng.choice(self.town, 2, replace=False)
        self.add("JUNCTIONS", inlet, self.length(5, 15))
        self.add_pipe(f"{name}to", start, inlet)
        if kind == "FCV" or rng.random() < 0.7:
            self.add("JUNCTIONS", outlet, self.length(5, 15), self.flow(0, 4))
            self.add_pipe(f"{name}from", outlet, end)
        else:
            self.add("JUNCTIONS", outlet, self.length(5, 15), 0 if kind == "POWER" else self.flow(0.5, 4))
        if kind == "CV":
            self.add_pipe(name, inlet, outlet, "CV")
        elif kind == "POWER":
            self.add("PUMPS", name, inlet, outlet, "POWER", rng.uniform(0.5, 3))
        elif kind == "HEAD":
            self.add("PUMPS", name, inlet, outlet, "HEAD", name)
            self.add("CURVES", name, self.flow(4, 10), self.length(10, 25))
        elif kind == "GPV":
            self.add("VALVES", name, inlet, outlet, 100 * self.mm, kind, name)
            self.add("CURVES", name, f"0 0\n{name}", self.flow(10, 20), self.length(2, 10))
        elif kind == "PCV":
            self.add("VALVES", name, inlet, outlet, 100 * self.mm, kind, self.setting(kind), 2, rng.choice(["", name]))
            self.add("CURVES", name, f"20 5\n{name} 60 45\n{name} 100 100")
        else:
            self.add("VALVES", name, inlet, outlet, 100 * self.mm, kind, self.setting(kind))
        if kind not in ("CV", "GPV", "POWER"):
            self.add_orders(name, kind)

    def setting(self, kind):
        if kind in ("PRV", "PSV", "PBV"):
            return self.pressure(0.5, 4) if kind == "PBV" else self.pressure(35, 65)
        if kind == "FCV":
            return self.flow(0.5, 6)
        return self.rng.uniform(0.8, 1.2) if kind == "HEAD" else self.rng.uniform(10, 90)

    def add_orders(self, name, kind):
        """A status, a control or a rule.

        EPANET 2.3.5 is wrong about two controls on pressure: it obeys a disabled one, and ignores one that moves a PCV.
        """
        rng, node, setting = self.rng, self.rng.choice(self.town), self.setting(kind)
        disabled, side = rng.choice(["", "", "DISABLED"]), rng.choice(["ABOVE", "BELOW"])
        match rng.integers(6):
            case 0:
                self.add("STATUS", name, rng.choice(["OPEN", setting]))
            case 1:
                self.add("CONTROLS", "LINK", name, setting, "AT TIME", rng.integers(3), disabled)
            case 2:
                self.add("CONTROLS", "LINK", name, setting, "IF NODE tower", side, self.length(3, 7), disabled)
            case 3 if kind != "PCV":
                if kind == "HEAD":
                    self.add("STATUS", name, "CLOSED")
                    setting = "OPEN"
                self.add("CONTROLS", "LINK", name, setting, "IF NODE", node, side, self.pressure(30, 80))
            case 4:
                tests = [f"JUNCTION {node} PRESSURE {side} {self.pressure(30, 80)}"]
                tests += [f"LINK {name} SETTING {side} {self.setting(kind)}", f"TANK tower LEVEL {side} {3 * self.m}"]
                tests += [f"LINK p0 FLOW {side} {rng.choice([3, 200]) * self.lps}"]
                tests += [f"SYSTEM DEMAND {side} {200 * self.lps}"]
                action = f"LINK {name} SETTING IS {setting}"
                self.add("RULES", f"RULE {name}\nIF {rng.choice(tests)}\nTHEN {action}\n{disabled}")


@dataclass
class Answer:
    head: np.ndarray  # (hour, node), in the file's unit of length
    sound: bool  # every solve balanced, and no junction's head is far outside those of real networks


def epanet_23(path, node_names, hours=1, saved_as=None):
    project = epanet.createproject()
    epanet.open(project, str(path), os.devnull, "")
    if saved_as:
        epanet.saveinpfile(project, str(saved_as))
    if epanet.getflowunits(project) >= epanet.LPS:  # EPANET 2.3.5 converts kilowatts to horsepower twice
        for link in range(1, epanet.getcount(project, epanet.LINKCOUNT) + 1):
            if power := epanet.getlinkvalue(project, link, epanet.PUMP_POWER):
                epanet.setlinkvalue(project, link, epanet.PUMP_POWER, power * KW_PER_HP)
    epanet.setoption(project, epanet.ACCURACY, 1e-6)
    epanet.setoption(project, epanet.TRIALS, TRIALS)
    epanet.settimeparam(project, epanet.DURATION, (hours - 1) * 3600)
    nodes, heads, balanced = [epanet.getnodeindex(project, name) for name in node_names], [], True
    epanet.openH(project)
    epanet.initH(project, epanet.NOSAVE)
    with warnings.catch_warnings(action="ignore"):  # of negative pressures and the like
        while True:
            if epanet.runH(project) % 3600 == 0:
                heads.append([epanet.getnodevalue(project, node, epanet.HEAD) for node in nodes])
            balanced &= epanet.getstatistic(project, epanet.ITERATIONS) <= TRIALS
            if epanet.nextH(project) == 0:
                break
    epanet.closeH(project)
    epanet.deleteproject(project)
    return Answer(np.array(heads), balanced and np.abs(heads).max() < 1500)
