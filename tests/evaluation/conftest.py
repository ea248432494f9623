import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import psutil
import pytest


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture
def survivors():
    """Of the processes whose ids a file lists, those that are alive."""

    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def find(file):
        pids = [int(word) for word in file.read_text().split()]
        assert pids
        return [pid for pid in pids if alive(pid)]

    return find


@pytest.fixture(autouse=True)
def one_fork_server(monkeypatch):
    """pytest names each test in the environment, which would start a server for each."""
    monkeypatch.setattr("_pytest.runner._update_current_test_var", lambda *_: None, raising=False)
    monkeypatch.delenv("PYTEST_CURRENT_TEST", raising=False)
