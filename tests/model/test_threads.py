"""A run limits the threads of its own linear algebra, and never those of the model."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.problems import Counter, counted_function
from tests.studies import DS, Guided, python_event, run


def threads():
    return max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if threads() != 2:
            pytest.skip("This BLAS has no threads.")
        yield


def test_the_models_keep_their_threads_and_the_run_has_one():
    in_models, between = set(), set()

    def margin(u):
        in_models.add(threads())
        return 2 - u[:, 0]

    def watch(percent):
        if percent < 100:
            between.add(threads())

    cheap = counted_function(margin, 2, Counter())
    run(Guided(python_event(margin)), CheapModel=cheap, ProgressCallback=watch)
    assert (in_models, between, threads()) == ({2}, {1}, 2)


def test_the_threads_come_back_after_an_exception():
    with pytest.raises(ZeroDivisionError):
        run(DS(python_event(lambda u: 2 - u[:, 0])), ProgressCallback=lambda percent: 1 / 0)
    assert threads() == 2
