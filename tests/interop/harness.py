"""Starting driveport, waiting on conditions, and capturing its traffic."""

import json
import os
import socket
import subprocess
import time
from pathlib import Path

DRIVEPORT = os.environ.get("DRIVEPORT", "driveport")
ADDRESS = "127.0.0.2"


def eventually(condition, seconds=30):
    """Waits until `condition` gives something true, and returns that."""
    end = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < end, f"not within {seconds} s"
        time.sleep(0.01)
    return result


def output(*arguments):
    return subprocess.run([DRIVEPORT, *arguments], check=True, capture_output=True).stdout


def settings(*keys):
    return [part for key in keys for part in ("--set", key)]


class Driveport:
    """A running `driveport run` or `driveport sim serve`."""

    def __init__(self, folder: Path, arguments, prefix, command, program=DRIVEPORT):
        self.state = folder / "state"
        self.log_path = folder / "log"
        self.command = [*prefix, program, *command, "--state", str(self.state), *arguments]
        self.start()

    def start(self):
        with self.log_path.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=subprocess.PIPE, stderr=log, text=True)
        assert self.process.stdout.readline().startswith("ready"), self.log()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log()
        self.process.stdout.close()

    def status(self, device=0):
        return json.loads(output("status", "--json", "--state", self.state))["devices"][device]

    def log(self):
        return self.log_path.read_text()


class Capture:
    """Everything on the namespace's loopback interface, for tshark to judge."""

    MARKER_PORT = 9

    def __init__(self, path: Path):
        self.path = path
        command = ["dumpcap", "-q", "-i", "lo", "-P", "-w", "-"]
        with path.open("wb") as file:
            self.process = subprocess.Popen(command, stdout=file, stderr=subprocess.DEVNULL)
        self.mark(b"capture starts")

    def mark(self, marker):
        """Returns once everything sent so far is in the file."""
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            eventually(
                lambda: sender.sendto(marker, ("127.0.0.1", self.MARKER_PORT)) and marker in self.path.read_bytes()
            )

    def stop(self):
        self.mark(b"capture ends")
        self.process.terminate()
        self.process.wait(30)


def tshark(path, display_filter, *options):
    """One line for each packet in the file that matches."""
    command = ["tshark", "-r", str(path), "-Y", display_filter, *options]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
