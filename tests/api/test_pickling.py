"""Whatever a call returns or raises must be able to leave a worker process."""

import pickle
import signal

import pytest

import kltf
from tests.helpers import TINY

ERRORS = [getattr(kltf, name) for name in kltf.__all__ if name.endswith("Error")]
CALLS = {
    "read": lambda _: kltf.read(TINY),
    "info": lambda _: kltf.info(TINY),
    "fit": lambda fit: fit,
    "generate": lambda _: kltf.generate((3, 4), 1, 50),
    "evaluate": lambda fit: kltf.evaluate(fit, TINY),
    "predict": lambda fit: kltf.predict(fit, TINY),
    "score": lambda fit: kltf.score(fit, fit),
    "select": lambda _: kltf.select(TINY, ranks=[1, 2]),
    "to_tables": kltf.to_tables,
}


@pytest.fixture(scope="module")
def fit():
    return kltf.fit(TINY, 2, starts=2)


def sent(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("kind", ERRORS)
def test_errors(kind):
    back = sent(kind("the cause"))
    assert (type(back), str(back)) == (kind, "the cause")


def test_interrupted(fit):
    back = sent(stop := kltf.Interrupted(fit, signal.SIGTERM))
    assert (str(back), back.signal) == (str(stop), signal.SIGTERM)
    assert back.result.history == fit.history


@pytest.mark.parametrize("name", CALLS)
def test_results(fit, name):
    result = CALLS[name](fit)
    assert repr(sent(result)) == repr(result)
