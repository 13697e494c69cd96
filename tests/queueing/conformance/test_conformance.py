import inspect

import pytest

import queueing
from tests.queueing.conformance.examples import DISTRIBUTIONS, EXAMPLES, results
from tests.queueing.conformance.laws import LAWS

# These answer with numbers or arrays.
WITHOUT_DISTRIBUTIONS = {
    *("BilinearSequence", "PoissonSequence", "approximate_inverse", "invert_laplace"),
    *("MarkovChain", "ContinuousMarkovChain", "erlang_b", "erlang_c"),
    *("DelayCorrelations", "cascade_stages", "observed_averages", "time_average"),
    *("quantiles_in_series", "least_buffer", "least_rate", "least_servers"),
    *("ConvergenceError", "UnstableQueueError"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXAMPLES)
def test_every_result_obeys_the_laws(name):
    found, broken = results(name), []
    assert found
    for distribution, path in {each: path for path, each in found.items()}.items():
        for law in LAWS:
            try:
                law(distribution)
            except Exception as error:
                error.add_note(f"{path}: {law.__name__}")
                broken.append(error)
    if broken:
        raise ExceptionGroup(f"{name} breaks {len(broken)} laws", broken)


def test_no_model_is_left_out():
    covered = {build.func.__name__ for build, _ in EXAMPLES.values()}
    results_only = {"CountDistribution", "TimeDistribution", "QueueLengths"}
    assert set(queueing.__all__) - WITHOUT_DISTRIBUTIONS - results_only <= covered


def test_no_kind_of_distribution_is_left_out():
    def kinds(base):
        return {base}.union(*map(kinds, base.__subclasses__()))

    reached = {
        kind for name in EXAMPLES for d in results(name).values() for kind in type(d).__mro__
    }
    ours = [kind for base in DISTRIBUTIONS for kind in kinds(base) if not inspect.isabstract(kind)]
    assert {kind for kind in ours if kind.__module__.startswith("queueing.")} - reached == set()
