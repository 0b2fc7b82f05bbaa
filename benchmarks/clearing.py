"""Day-ahead clearing against a central solve by Clarabel: time and memory, then accuracy on 51 cases.

Run from the repository's root: python -m benchmarks.clearing
"""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import cvxpy as cp
import numpy as np

from feederd.model.errors import FeederdError
from tests.markets import central

RANDOM_CASES = 50
HOMES = (576, 5760)
HOMES_PER_FEEDER = 48


def with_site(case):
    with tempfile.TemporaryDirectory() as folder:
        site = central.write_case(Path(folder), case)
    return site, case


def measure_accuracy() -> None:
    cases = [central.paper_case(), *map(central.random_case, range(RANDOM_CASES))]
    references = [central.solve_centrally(case) for case in cases]
    print(f"{sum(each is None for each in references)} of {len(cases)} cases are infeasible")
    for method in ("admm", "subgradient"):
        figures, gaps = [], []
        for number, (case, reference) in enumerate(zip(cases, references, strict=True)):
            utility, clearing = central.open_case(*with_site(replace(case, nodal={"method": method})))
            try:
                clearing.run(central.never)
                figures.append((*central.compare(clearing, *reference), len(clearing.mismatch_kw)))
                if method == "admm":
                    gaps.append(utility.clear(clearing, clearing.homes, central.never).rounding_gap)
            except FeederdError as error:
                print(f"  case {number}, {'feasible' if reference else 'infeasible'} when relaxed: {error}")
        cost, price, rounds = np.array(figures).T
        print(
            f"{method}: {np.sum((cost < 1e-3) & (price < 1e-2))} of {len(figures)} cases match; worst "
            f"cost {cost.max():.4%}, worst price {price.max():.2%}; median {np.median(rounds):.0f} rounds; "
            f"the paper's case {cost[0]:.4%}, {price[0]:.2%}, {rounds[0]:.0f} rounds"
        )
        if gaps:
            print(
                f"  rounding gap: median {np.median(gaps):.1%}, worst {max(gaps):.1%}, paper's {gaps[0]:.1%}"
            )


def large_case(homes: int) -> central.Case:
    case = central.random_case(0, homes // (2 * HOMES_PER_FEEDER), HOMES_PER_FEEDER)
    return replace(case, hard=(), span_m=0.5)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def time_clearing(homes: int) -> str:
    utility, clearing = central.open_case(*with_site(central.random_case(1)))
    utility.clear(clearing, clearing.homes, central.never)  # loads the compiled kernels
    opened = with_site(large_case(homes))
    began = time.process_time()
    utility, clearing = central.open_case(*opened)
    clearing.run(central.never)
    relaxed_s, rounds, cost = (
        time.process_time() - began,
        len(clearing.mismatch_kw),
        central.relaxed_cost(clearing),
    )
    gap = utility.clear(clearing, clearing.homes, central.never).rounding_gap
    return (
        f"feederd: relaxed {relaxed_s:.1f} s in {rounds} rounds, cost {cost:.2f}; rounded and checked "
        f"{time.process_time() - began:.1f} s, gap {gap:.1%}; {peak_megabytes():.0f} MB"
    )


def time_central(homes: int) -> str:
    case = large_case(homes)
    began = time.process_time()
    problem, _ = central.state_problem(case)
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    modelled = time.process_time()
    solution = chain.solve_via_data(problem, data)
    solved = time.process_time()
    problem.unpack_results(solution, chain, inverse)
    return (
        f"central: solver {solved - modelled:.1f} s, modelling {modelled - began:.1f} s, "
        f"cost {problem.value:.2f}; {peak_megabytes():.0f} MB"
    )


def main() -> None:
    """Times are processor time. Each timing has a fresh process, so that its peak memory is its own."""
    for homes in HOMES:
        for measure in (time_clearing, time_central):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                print(f"{homes} homes, {pool.submit(measure, homes).result()}", flush=True)
    measure_accuracy()


if __name__ == "__main__":
    main()
