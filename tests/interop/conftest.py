import os

import pytest
from harness import ADDRESS, Capture, Driveport, tshark


def pytest_sessionstart():
    if not os.environ.get("INTEROP_NAMESPACE"):
        pytest.exit("use tests/interop/run, which keeps the traffic in a network namespace", returncode=2)


@pytest.fixture
def driveport(tmp_path):
    """Starts `driveport run` with the given arguments. It must end cleanly after the test."""
    started = []

    def start(*arguments, prefix=(), command=("run",)):
        folder = tmp_path / str(len(started))
        folder.mkdir()
        started.append(Driveport(folder, arguments, prefix, command))
        return started[-1]

    yield start
    for process in reversed(started):
        process.stop()


@pytest.fixture
def dissected(tmp_path):
    """Captures the test's traffic. tshark must recognise what the device sent, and find none of it malformed."""
    capture = Capture(tmp_path / "capture.pcap")
    yield
    capture.stop()
    modbus = ("-o", "mbtcp.tcp.port:5020")
    ours = f"ip.src == {ADDRESS} && !icmp"
    assert tshark(capture.path, f"{ours} && (enip || mbtcp)", *modbus)
    assert tshark(capture.path, f"{ours} && (_ws.malformed || _ws.expert.group == Malformed)", *modbus) == []
