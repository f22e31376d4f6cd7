"""A solver for the user equilibrium and the optimum of a network of M/G/1 links, and a run to set against it."""

import random
from statistics import fmean
from typing import NamedTuple

import networkx
import numpy
from scipy.optimize import minimize

from tests.support import Bed, topology


class Case(NamedTuple):
    """Links are (a, b, Mbit/s, ms), and demands (source, target, Mbit/s). Arrivals are Poisson, and each of the
    sizes is equally likely."""

    links: list
    demands: list
    sizes: tuple = (500,)


def solved_delay_ms(case, objective):
    """Share the demands among all loop-free paths. The equilibrium keeps Beckmann's potential least, which is the
    sum of each link's integral of latency over load, and the optimum the sum of load times latency."""
    arcs = [*case.links, *((b, a, rate, delay) for a, b, rate, delay in case.links)]
    graph = networkx.MultiDiGraph([(a, b, index, {}) for index, (a, b, _, _) in enumerate(arcs)])
    paths = [
        (demand, {index for _, _, index in path})
        for demand, (source, target, _) in enumerate(case.demands)
        for path in networkx.all_simple_edge_paths(graph, source, target)
    ]
    crosses = numpy.array([[index in path for _, path in paths] for index in range(len(arcs))], float)
    serves = numpy.array([[demand == owner for owner, _ in paths] for demand in range(len(case.demands))], float)
    wanted = numpy.array([rate for _, _, rate in case.demands])
    rate, delay_ms = numpy.array([arc[2:] for arc in arcs], float).T
    fixed_ms = delay_ms + 8e-3 * fmean(case.sizes) / rate
    residual_ms = 8e-3 * fmean(size**2 for size in case.sizes) / (2 * fmean(case.sizes)) / rate

    def utilization(flows):
        return numpy.minimum(crosses @ flows / rate, 0.9999)

    def total_delay(flows):
        rho = utilization(flows)
        return (crosses @ flows) @ (fixed_ms + residual_ms * rho / (1 - rho))  # Pollaczek and Khinchine

    def potential(flows):
        rho = utilization(flows)
        return (crosses @ flows) @ fixed_ms - (rate * residual_ms) @ (rho + numpy.log(1 - rho))

    solution = minimize(
        potential if objective == "user" else total_delay,
        serves.T @ (wanted / serves.sum(axis=1)),
        method="SLSQP",
        bounds=[(0, None)] * len(paths),
        constraints=[
            {"type": "eq", "fun": lambda flows: serves @ flows - wanted},
            {"type": "ineq", "fun": lambda flows: 0.99 * rate - crosses @ flows},
        ],
        options={"ftol": 1e-9, "maxiter": 500},
    )
    assert solution.success, solution.message
    return total_delay(solution.x) / wanted.sum()


def measured_delay_ms(case, algorithm, seed, learn_s=20, measure_s=40):
    """The mean delay of the packets sent after `learn_s`. All but a thousandth of them must arrive."""
    links = [(a, b, {"bandwidth": rate, "delay": delay}) for a, b, rate, delay in case.links]
    bed, rng = Bed(topology(links), algorithm, seed), random.Random(seed)
    rates = [rate for _, _, rate in case.demands]
    packets_per_s = 1e6 * sum(rates) / 8 / fmean(case.sizes)
    start_s, sent = bed.clock.now_s + learn_s, 0
    while (now_s := bed.clock.now_s) < start_s + measure_s:
        source, target, _ = rng.choices(case.demands, rates)[0]
        bed.send(source, target, rng.choice(case.sizes), tag=now_s)
        sent += now_s >= start_s
        bed.run(rng.expovariate(packets_per_s))
    bed.run(1)
    delays_s = [arrived_s - packet.tag for arrived_s, packet in bed.delivered if packet.tag >= start_s]
    assert len(delays_s) >= 0.999 * sent
    return 1000 * fmean(delays_s)
