import signal

import pytest

from kltf.io.system.signals import handling
from tests.helpers import needs_posix


def deliver(number, host):
    """Who heard of the signal, in order. The host's handler must be in place afterwards."""
    heard = []
    host = host(heard) if callable(host) else host
    earlier = signal.signal(number, host)
    try:
        with handling(lambda _: heard.append("outer")), handling(lambda _: heard.append("kltf")):
            signal.raise_signal(number)
        assert signal.getsignal(number) == host
    finally:
        signal.signal(number, earlier)
    return heard


def own(heard):
    return lambda *_: heard.append("host")


@needs_posix
@pytest.mark.parametrize(
    ("host", "heard"), [(own, ["host"]), (signal.SIG_IGN, []), (signal.SIG_DFL, ["kltf"])]
)
def test_a_hang_up_is_taken_only_if_it_would_kill(host, heard):
    assert deliver(signal.SIGHUP, host) == heard


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_host_hears_of_a_stop_afterwards(number):
    heard = []
    earlier = signal.signal(number, own(heard))
    try:
        with handling(lambda _: heard.append("kltf")):
            signal.raise_signal(number)
            heard.append("saved")
    finally:
        signal.signal(number, earlier)
    assert heard == ["kltf", "saved", "host"]
