"""The EPR search against a plain one of the same budget, a whole replay of ten real districts, and the paper's
own time step and length of search. Give `search`, `replay` or `paper` to run that part alone."""

import time
from itertools import product

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.added_bursts import ZONES, add_bursts, bwdf_flows, real_flows
from benchmarks.harness import print_table, real_data, timed
from benchmarks.product import burstwatch, run_parts, sql
from burstwatch.detect.epr import formula, search
from burstwatch.detect.epr.inputs import Sources, ranges, scaled
from burstwatch.detect.history import History, Signal
from burstwatch.detect.weeks import latest_weeks
from burstwatch.series.clock import WEEK_H, Clock, to_hour

PAPERS_GENERATIONS = 5000
# Eq. 2 on hours that the model had not seen, each week about its own mean.
UNSEEN_COD = """
select district, 1 - sum(error) / sum(spread) as cod,
       percentile_cont(0.5) within group (order by 1 - error / spread) as median_week
from (select district, sum((observed - expected) ^ 2) as error, count(*) * var_pop(observed) as spread
      from scores where method = '{}' and site = '{}' group by district, model_id having count(*) > 48) weeks
group by district order by length(district), district
"""


class PlainEpr(ElementwiseProblem):
    def __init__(self, inputs, target, cases):
        halves = formula.MAX_HALVES
        super().__init__(n_var=formula.MAX_TERMS * len(inputs), n_obj=3, xl=-halves, xu=halves, vtype=int)
        self.cases = [(inputs[:, case], target[case]) for case in cases]
        self.inputs, self.edges = inputs[:, np.concatenate(cases)], np.cumsum([len(case) for case in cases])[:-1]
        self.spread = sum(target[case].var() * len(case) for case in cases)

    def _evaluate(self, x, out, *args, **kwargs):
        structure = x.reshape(formula.MAX_TERMS, -1)
        structure = structure[structure.any(axis=1)]
        error = np.inf
        if len(structure):
            columns = np.split(formula.terms(structure, self.inputs).T, self.edges)
            pairs = zip(columns, (target for _, target in self.cases), strict=True)
            error = sum(((a @ np.linalg.lstsq(a, y)[0] - y) ** 2).sum() for a, y in pairs)
        out["F"] = [min(error / self.spread, 10.0), max(np.count_nonzero(structure), 1), max(len(structure), 1)]


def plain_front(inputs, target, cases):
    """NSGA-II, started from sparse structures so that it is not lost among dense ones."""
    problem, rng = PlainEpr(inputs, target, cases), np.random.default_rng(0)
    shape = (search.CHILDREN, problem.n_var)
    first = rng.integers(-2, 3, shape) * (rng.random(shape) < 0.12)
    mutation = PM(prob=1.0, eta=3.0, vtype=float, repair=RoundingRepair())
    algorithm = NSGA2(search.CHILDREN, sampling=first, crossover=UniformCrossover(), mutation=mutation)
    return minimize(problem, algorithm, ("n_eval", search.CHILDREN * search.GENERATIONS), seed=0).F


def our_front(inputs, target, cases):
    return np.array([(1 - c.cod, c.inputs, len(c.structure)) for c in search.pareto_front(inputs, target, cases)])


def cpu_timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def compare_searches():
    flows = bwdf_flows().iloc[: 75 * WEEK_H]
    start = to_hour(flows.index[0])
    clock = Clock.between(start, start + len(flows), "Europe/Rome")
    signals = {name: Signal.of(flows[name].to_numpy(), clock) for name in flows}
    rows = []
    for name, signal in signals.items():
        history = History(clock, signal, {other: peer for other, peer in signals.items() if other != name})
        cases = latest_weeks(np.isfinite(signal.value), ~clock.weekend)
        _, inputs = Sources.choose(history, cases, published=False).inputs(history)
        problem = scaled(inputs, ranges(inputs[:, np.concatenate(cases)])), signal.value, cases
        if not rows:
            our_front(*problem)  # compiles
        (ours, ours_s), (plain, plain_s) = cpu_timed(our_front, *problem), cpu_timed(plain_front, *problem)
        volume = HV(ref_point=[1.0, formula.MAX_TERMS * len(inputs) + 1, formula.MAX_TERMS + 1])
        rows.append(
            {"district": name, "ours_s": ours_s, "plain_s": plain_s, "volume_ratio": volume(ours) / volume(plain)}
            | {"best_cod": 1 - ours[:, 0].min(), "plain_best_cod": 1 - plain[:, 0].min()}
        )
    print_table(f"Working days of 11 weeks, {search.CHILDREN * search.GENERATIONS} structures each, one thread", rows)
    return rows


def search_speed(_):
    with threadpool_limits(1):
        rows = compare_searches()
    return {
        "vs_plain": sum(row["plain_s"] for row in rows) / sum(row["ours_s"] for row in rows),
        "least_volume_ratio": min(row["volume_ratio"] for row in rows),
        "search_s": max(row["ours_s"] for row in rows),
    }


def whole_replay(_):
    burstwatch("ingest", real_data() / "real/bwdf/InflowData.xlsx", "--site", "bwdf", "--tz", "Europe/Rome")
    cost, replay_s = timed(lambda: burstwatch("replay", "--site", "bwdf"))
    cod = sql(UNSEEN_COD.format("epr", "bwdf"))
    print_table("CoD of the band's mean on unseen weeks", cod.to_dict("records"))
    return {"unseen_cod": cod.cod.median(), "replay_s": replay_s, "replay_cpu_s": cost.cpu_s, "replay_gb": cost.peak_gb}


def papers_settings(home):
    """On the real flows that are read more often than hourly, each at its own step, with bursts added."""
    rows = []
    for name, minutes in (("spain", 30), ("romania", 15)):
        trial = add_bursts(real_flows(name), seed=1)
        burstwatch("ingest", trial.export(home / "flows.csv"), "--site", name, "--tz", ZONES[name])
        for step, generations in product((60, minutes), (search.GENERATIONS, PAPERS_GENERATIONS)):
            (home / "site.toml").write_text(
                f'name = "{name}"\nepr_step_minutes = {step}\nepr_generations = {generations}'
            )
            burstwatch("site", home / "site.toml")
            cpu_s = burstwatch("replay", "--site", name, "--methods", "epr").cpu_s
            found = trial.score(sql(f"select district, raised_at from alarms where site = '{name}'"))
            trained = sql(
                f"select percentile_cont(0.5) within group (order by cod) from models where site = '{name}'"
            ).iat[0, 0]
            rows.append(
                {"flows": name, "minutes": step, "generations": generations, "training_cod": trained}
                | {"unseen_cod": sql(UNSEEN_COD.format("epr", name)).median_week.median()}
                | {key: found[key] for key in ("found", "of", "other")}
                | {"cpu_s": cpu_s}
            )
    print_table("The time step and the length of the search. CoD is that of the median week", rows)
    return {"papers_cod_gain": max(rows[n + 3]["unseen_cod"] - rows[n]["unseen_cod"] for n in (0, 4))}


if __name__ == "__main__":
    run_parts({"search": search_speed, "replay": whole_replay, "paper": papers_settings})
