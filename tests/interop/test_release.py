"""Today's build against the last release, which is the oracle. tests/release/run builds that, and runs these."""

import json
import os
import re
import subprocess
import urllib.request
from pathlib import Path

import pytest
from harness import ADDRESS, DRIVEPORT, Driveport, eventually, output, settings

pytestmark = pytest.mark.skipif(not os.environ.get("RELEASED"), reason="needs the release: tests/release/run runs it")
WORK = Path(os.environ.get("RELEASED", ""))
BUILT, CONFIG = WORK / "target/debug", WORK / "source/config"
RELEASED = BUILT / "driveport"
PRESETS = ["fena-01", "fena-01-modbus", "fdna-01", "fcan-01", "opte7", "optc7", "atv78"]
MAPS = ["acs355", "acs580", "vacon"]
# The safe state "fault" left the motor running if the drive was set to ignore a lost master.
CORRECTED = {preset: {json.dumps(["adapter.on_loss", "drive"])} for preset in ("optc7", "atv78")}
PANEL = "127.0.0.1:8080"


def released(*arguments):
    return subprocess.run([RELEASED, *arguments], check=True, capture_output=True).stdout


def wait_for(target):
    """A DeviceNet node first checks its address."""
    path = "1000:0" if target.startswith("canopen") else "1/1/1"
    eventually(lambda: subprocess.run([DRIVEPORT, "master", "get", target, path], capture_output=True).returncode == 0)


def meaning(description):
    """What a device file comes to: its layouts, its addresses and the values of its settings."""
    rows = description["objects"] + description["parameters"]
    return {
        *(json.dumps([layout["instance"], layout["size"], layout["fields"]]) for layout in description["layouts"]),
        *(json.dumps([row["address"], row["type"], row["writable"], row["default"]]) for row in rows),
        *(json.dumps([setting["key"], setting["value"]]) for setting in description["settings"]),
        json.dumps([description["bus"], description["profile"], description["identity"]]),
    }


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("drive_map", MAPS)
def test_its_device_files_and_drive_maps_mean_the_same(preset, drive_map):
    arguments = ["describe", "--json", CONFIG / f"{preset}.toml", "--drive-map", CONFIG / f"drives/{drive_map}.toml"]
    then = subprocess.run([RELEASED, *arguments], capture_output=True)
    now = subprocess.run([DRIVEPORT, *arguments], capture_output=True)
    assert now.returncode == then.returncode, now.stderr
    if then.returncode == 0:
        assert meaning(json.loads(then.stdout)) - meaning(json.loads(now.stdout)) <= CORRECTED.get(preset, set())


@pytest.mark.parametrize(
    ("preset", "target"),
    [("fena-01", ADDRESS), ("fcan-01", "canopen:3"), ("opte7", "devicenet:63"), ("atv78", "devicenet:63")],
)
def test_its_built_plugins_run_the_motor(driveport, preset, target):
    process = driveport(CONFIG / f"{preset}.toml", "--plugin-dir", BUILT / "deps")
    eventually(lambda: str(BUILT) in process.log())
    wait_for(target)
    assert b" 300 rpm  running" in output("master", "spin", target, "--rpm", "300", "--seconds", "2")


def test_a_plugin_built_from_its_template_runs_the_motor(driveport):
    plugin = BUILT / "libbuilt_then.so"
    assert b"keeps the fail-safe rules" in output("plugin", "check", plugin)
    driveport("--plugin", plugin, "--profile", "built-then", *settings("adapter.control_timeout=600"))
    for data in ("00008403", "01008403"):
        output("master", "set", ADDRESS, "4/180/3", f"hex:{data}")
    eventually(lambda: output("master", "get", ADDRESS, "64h/1/3").startswith(b"900"))


SAVE = "hex:73617665"
STORED = [
    ("fena-01", ADDRESS, {"2Ah/1/22": "1", "91h/1/20": "50", "91h/3/1": "104", "90h/22/2": "25"}, ("90h/16/7", "1")),
    ("fdna-01", "devicenet:63", {"1/1/10": "7", "29h/1/16": "0", "90h/11/5": "1200"}, ("90h/16/7", "1")),
    ("opte7", "devicenet:63", {"A0h/1/104": "77", "1/1/10": "7"}, None),
    ("fcan-01", "canopen:3", {"1017:0": "250", "6081:0": "777", "6048:2": "3", "4016:3": "44"}, ("1010:1", SAVE)),
]


@pytest.mark.parametrize(("preset", "target", "values", "save"), STORED)
def test_its_stored_settings_open_whole(tmp_path, preset, target, values, save):
    process = Driveport(tmp_path, [preset], (), ("run",), program=RELEASED)
    try:
        wait_for(target)
        for path, value in [*values.items(), *([save] if save else [])]:
            output("master", "set", target, path, value)
    finally:
        process.stop()
    stored = (process.state / f"{preset}.json").read_text()

    process = Driveport(tmp_path, [preset], (), ("run",))
    try:
        wait_for(target)
        assert {path: output("master", "get", target, path).split()[0].decode() for path in values} == values
    finally:
        process.stop()
    assert "not using stored" not in process.log()
    assert (process.state / f"{preset}.json").read_text() == stored


def fields(value, path=""):
    """The path of every field in some JSON."""
    if isinstance(value, dict):
        return {inner for key, item in value.items() for inner in {f"{path}.{key}", *fields(item, f"{path}.{key}")}}
    return {inner for item in value for inner in fields(item, path)} if isinstance(value, list) else set()


def interface(folder, program):
    """The JSON fields and the metrics of a running process."""
    folder.mkdir()
    process = Driveport(folder, ["--panel", PANEL], (), ("run",), program=program)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        routes = ["api/devices", "api/devices/fena-01", "api/devices/fena-01/parameters"]
        found = fields(process.status(), "status")
        for route in routes:
            found |= fields(json.load(opener.open(f"http://{PANEL}/{route}")), route)
        return found | set(re.findall(r"^\w+", opener.open(f"http://{PANEL}/metrics").read().decode(), re.MULTILINE))
    finally:
        process.stop()


def test_its_json_fields_routes_and_metrics_remain(tmp_path):
    then = interface(tmp_path / "then", RELEASED)
    assert "driveport_speed_rpm" in then
    assert then - interface(tmp_path / "now", DRIVEPORT) == set()


def test_its_commands_and_flags_remain():
    def words(script):
        """Each command's flags and subcommands, from its bash completions."""
        lists = re.findall(r'(driveport\w*)\)\s+opts="([^"]*)"', script.decode())
        return {(command, word) for command, options in lists for word in options.split()}

    then = words(released("completions", "bash"))
    assert any(word == "--drive-map" for _, word in then)
    assert then - words(output("completions", "bash")) == set()
