"""Models that between them reach every kind of result, and the way to find those results."""

import inspect
from functools import cache, partial

import numpy as np
from scipy import stats

import queueing as q
from queueing import CountDistribution, TimeDistribution

DISTRIBUTIONS = (CountDistribution, TimeDistribution)

M, E2, D = q.Exponential(mean=1), q.Erlang(stages=2, mean=1), q.Deterministic(1)
H2 = q.HyperExponential(weights=[0.8, 0.2], means=[0.5, 3])
SAMPLES, UNEVEN = q.Empirical([0.5, 0.5, 1, 2]), q.Empirical([0.2, 0.5**0.5])
UNIFORM, PARETO = stats.uniform(0.2, 1.6), stats.pareto(4.5, scale=7 / 9)
RING = [[0, 1, 0], [0, 0, 1], [0.5, 0.5, 0]]
BURSTS = {"p01": 0.1, "p11": 0.7, "arrivals": stats.poisson(1.5)}

# A result that is a method is called with these.
ARGUMENTS = {
    "committed": (1,),
    "departures_at": {"slot": 3},
    "queue_length_after": {"services": 4},
    "queue_length_at": (3,),
    "wait_bounds": {"step": 0.05},
    "workload_at": {"time": 2.5, "initial": 1},
}


def example(model, *, only=None, without=(), **parameters):
    return partial(
        model, **parameters
    ), lambda name: name in (only or [name]) and name not in without


def bulk(service=E2, capacity=3, **more):
    return example(q.BulkService, arrival_rate=2, service=service, capacity=capacity, **more)


def mg1(service, **more):
    return example(q.MG1, arrival_rate=0.6, service=service, **more)


def finite(service, load, capacity):
    return example(q.MG1K, arrival_rate=load, service=service, capacity=capacity)


def gg1(interarrival, service, **more):
    return example(q.GG1, interarrival=interarrival, service=service, **more)


EXAMPLES = {
    "exponential": example(q.Exponential, mean=2),
    "erlang": example(q.Erlang, stages=3, mean=2e-6),
    "hyperexponential": example(q.HyperExponential, weights=[0.9, 0.1], means=[1, 50]),
    "coxian": example(q.Coxian, means=[1, 5], continue_probabilities=[0.2]),
    "series-parallel": example(q.SeriesParallel, weights=[0.3, 0.7], means=[[1, 1], [0.5, 2, 3]]),
    "deterministic": example(q.Deterministic, value=2),
    "empirical": example(q.Empirical, samples=[0, 1, 1, 2.5]),
    "table": example(q.Tabulated, probabilities=[0, 0.5, 0, 0.5]),
    "table with a tail": example(q.Tabulated, probabilities=[0.5, 0.25], tail_ratio=0.5),
    "cascade": example(q.GeometricCascade, repeat=[0.5, 0.8], enter=[1, 0.4]),
    "birth-death": example(q.BirthDeath, birth_rates=[3, 2, 1], death_rates=lambda n: n**0.5),
    "M/M/1": example(q.MMm, arrival_rate=0.99, service_rate=1),
    "M/M/1, light": example(q.MMm, arrival_rate=1e-6, service_rate=1),
    "M/M/3": example(q.MMm, arrival_rate=2.5, service_rate=1, servers=3),
    "M/M/2/8": example(q.MMm, arrival_rate=3, service_rate=1, servers=2, capacity=8),
    "M/M/2/2": example(q.MMm, arrival_rate=3, service_rate=1, servers=2, capacity=2),
    "M/M/2//9": example(q.MMm, arrival_rate=0.3, service_rate=1, servers=2, population=9),
    "M/M/inf": example(q.MMInf, arrival_rate=30, service_rate=2),
    "discouraged": example(q.DiscouragedArrivals, arrival_rate=3, service_rate=1),
    "M/M/1, transient": example(q.TransientMM1, arrival_rate=2, service_rate=1, initial=4),
    "M/E3/1": example(q.MEr1, arrival_rate=0.8, service_rate=1, stages=3),
    "E3/M/1": example(q.ErM1, arrival_rate=0.8, service_rate=1, stages=3),
    "M^X/M/1": example(q.BulkArrivals, arrival_rate=0.3, batch=stats.geom(0.5), service_rate=1),
    "open network": example(
        q.OpenNetwork,
        arrival_rates=[1, 0],
        routing=[[0, 0.8], [0.2, 0]],
        service_rates=[1, 2],
        servers=[2, np.inf],
    ),
    "closed network": example(
        q.ClosedNetwork, population=6, routing=RING, service_rates=[1, 2, 3], servers=[2, 1, np.inf]
    ),
    "M/E2/1": mg1(E2),
    "M/E2/1, filter": mg1(E2, method="filter", only=["queue_length"]),
    "M/E2/1, bilinear": mg1(E2, method="bilinear", only=["busy_period"]),
    "M/H2/1, load 0.99": example(q.MG1, arrival_rate=0.99, service=H2, without=["workload_at"]),
    "M/D/1": mg1(D, without=["lcfs_wait"]),
    "M/samples/1": mg1(SAMPLES, only=["queue_length", "response", "residual_service"]),
    "M/samples/1, off a lattice": mg1(UNEVEN, only=["busy_period"]),
    "M/M/1, before it can empty": example(
        q.MG1(arrival_rate=0.6, service=M).workload_at, time=1, initial=2
    ),
    "M/uniform/1": mg1(UNIFORM, only=["wait", "residual_service"]),
    "M/Pareto/1": mg1(PARETO, only=["queue_length", "wait_bounds"]),
    "M^X/M/1 as M/G/1": example(
        q.MG1,
        arrival_rate=0.3,
        service=M,
        batch=[0.2, 0.3, 0, 0.5],
        without=["lcfs_wait", "wait_bounds", "workload_at"],
    ),
    "M/G/inf": example(q.MGInf, arrival_rate=4, service=stats.lognorm(0.5)),
    "priority": example(q.PriorityMG1, arrival_rates=[0.3, 0.4], services=[E2, H2]),
    "E2/H2/1": gg1(q.Erlang(stages=2, mean=1.25), H2),
    "E2/H2/1, cepstrum": gg1(q.Erlang(stages=2, mean=1.25), H2, method="cepstrum", only=["wait"]),
    "D/E2/1": gg1(q.Deterministic(1.25), E2, without=["idle_period"]),
    "E2/D/1": gg1(q.Erlang(stages=2, mean=1.25), D),
    "samples/samples/1": gg1(q.Empirical([1, 2]), SAMPLES),
    "samples/samples/1, off a lattice": gg1(UNEVEN, q.Empirical([0.1, 0.5]), only=["wait"]),
    "uniform/uniform/1": gg1(stats.uniform(0.5, 2), UNIFORM, without=["queue_length"]),
    "no waiting": gg1(q.Empirical([2, 3]), SAMPLES),
    "D/M/1": example(q.GM1, interarrival=D, service_rate=1.25),
    "H2/M/3": example(q.GMm, interarrival=H2, service_rate=0.4, servers=3),
    "M/D/1/8": finite(D, 0.9, 8),
    "M/E2/1/8": finite(E2, 0.9, 8),
    "M/H2/1/5, overloaded": finite(H2, 2, 5),
    "M/samples/1/4": finite(SAMPLES, 0.8, 4),
    "M/E2/1/1": finite(E2, 2, 1),
    "M/E2/1/100000": finite(E2, 0.9, 100_000),
    "M/G/1 in bytes": example(
        q.MG1KBytes, arrival_rate=0.9, packet_bytes=SAMPLES, rate_bps=8, capacity_bytes=6
    ),
    "series": example(q.in_series, parts=[E2, H2, SAMPLES, 3]),
    "series of results": example(q.in_series, parts=[q.MG1(arrival_rate=0.5, service=M).wait] * 3),
    "MMPP/E2/1": example(
        q.MMPPG1, arrival_rates=[0, 0.4, 1.5], switching_rates=np.divide(RING, 8), service=E2
    ),
    "M/D/4": example(q.MDc, arrival_rate=3.6, service=1, servers=4),
    "N*D/D/1": example(q.NDD1, sources=30, period=33, service=1),
    "vacations": example(q.MG1Vacations, arrival_rate=0.6, service=E2, vacation=H2),
    "long vacations": example(
        q.MG1Vacations, arrival_rate=0.6, service=M, vacation=q.Deterministic(40)
    ),
    "single vacations": example(
        q.MG1Vacations, arrival_rate=0.6, service=M, vacation=E2, policy="single"
    ),
    "M/M/1, shared": example(q.ProcessorSharing, arrival_rate=0.8, service=M),
    "M/D/1, shared": example(q.ProcessorSharing, arrival_rate=0.8, service=D),
    "bulk service": bulk(),
    "bulk service, iteration": bulk(method="iteration", only=["queue_length"]),
    "bulk service, roots": bulk(method="roots", only=["queue_length"]),
    "bulk service, random capacity": bulk(D, stats.geom(0.3)),
    "bulk service, Pareto": bulk(PARETO, only=["queue_length"]),
    "bulk, transient": example(q.bulk_transient, arrivals=stats.poisson(3), capacity=2, services=5),
    "bulk, many": example(
        q.bulk_queue_lengths,
        arrivals=[[0.5, 0.3, 0.2, 0, 0], [0.6, 0, 0.1, 0, 0.3], [0.5, 0.5, 0, 0, 0]],
        capacity=[1, 2, 1],
    ),
    "slotted": example(q.SlottedQueue, arrivals=[0.5, 0.3, 0.2]),
    "slotted, no traffic": example(q.SlottedQueue, arrivals=0),
    "slotted, overloaded": example(q.SlottedQueue, arrivals=stats.poisson(4), servers=3, buffer=20),
    "slotted messages": example(
        q.SlottedMessageQueue, arrivals=stats.poisson(0.6), lengths=[0, 0.5, 0, 0.5], servers=2
    ),
    "slotted M/M/1": example(
        q.SlottedMM1, arrival_probability=0.3, service_probability=0.5, events="independent"
    ),
    "moving average": example(
        q.MovingAverageQueue,
        weights=[[1, 0, 1], [1]],
        sources=[stats.poisson(0.25), [0.7, 0.3]],
        without=["joint_pmf"],
    ),
    "moving average, buffer": example(
        q.MovingAverageQueue,
        weights=[[2, 1]],
        sources=[stats.bernoulli(0.3)],
        buffer=12,
        without=["committed", "joint_pmf"],
    ),
    "modulated": example(
        q.MarkovModulatedQueue,
        transitions=RING,
        arrivals=[0, [0.5, 0.5], 1],
        service_probability=0.8,
    ),
    "on/off": example(q.OnOffQueue, **BURSTS),
    "on/off, buffer": example(q.OnOffQueue, **BURSTS, service_probability=0.3, buffer=15),
    "star": example(q.StarNetwork, p01=[0.1, 0.05, 0.2], p11=[0.6, 0.8, 0.3]),
    "star, many links": example(
        q.StarNetwork, p01=np.linspace(0.02, 0.05, 9), p11=np.linspace(0.3, 0.7, 9)
    ),
    "processor sharing": example(
        q.SlottedProcessorSharing,
        arrival_probability=0.1,
        speed=0.8,
        lengths=[2, stats.geom(0.2)],
        fractions=[0.4, 0.6],
    ),
    "random delay": example(q.RandomDelay, arrival_rate=2, delay=stats.geom(0.3)),
    "random delays": example(q.RandomDelayClasses, arrival_rates=[1, 2], delays=[4, [0.5, 0.5]]),
}


@cache
def results(name):
    """Every distribution that the example's model offers, by the expression that gives it."""
    build, wanted = EXAMPLES[name]
    return dict(_inside(build(), name, wanted))


def _inside(value, path, wanted=lambda name: True):
    if isinstance(value, list | tuple) or getattr(value, "solved", np.True_).ndim:
        for index, each in enumerate(value):
            yield from _inside(each, f"{path}[{index}]")
        return
    if isinstance(value, DISTRIBUTIONS):
        yield path, value
        if "." not in path and hasattr(value, "residual_life"):
            yield f"{path}.residual_life", value.residual_life()
    elif type(value).__module__.startswith("queueing."):
        for name in dir(value):
            if not name.startswith("_") and wanted(name):
                yield from _inside(_attribute(value, name), f"{path}.{name}")


def _attribute(model, name):
    found = getattr(model, name)
    if not inspect.ismethod(found):
        return found
    if inspect.signature(found).return_annotation is float:
        return None
    arguments = ARGUMENTS[name]
    return found(**arguments) if isinstance(arguments, dict) else found(*arguments)
