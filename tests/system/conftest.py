import pytest
from support import Process


@pytest.fixture(autouse=True)
def private_environment(tmp_path, monkeypatch):
    """No test touches the real state folder or goes through a proxy."""
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "state"))
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def start(tmp_path):
    """start("run", site) gives a Process, which is stopped when the test ends."""
    processes = []

    def launch(*arguments, **options):
        processes.append(Process(tmp_path / f"process{len(processes)}", arguments, **options))
        return processes[-1]

    yield launch
    try:
        for process in reversed(processes):
            process.stop()
    finally:
        for process in processes:
            process.popen.kill()
