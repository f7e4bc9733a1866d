"""The web panel in headless Chromium, its metrics as Prometheus reads them, and the CAN capture in tshark."""

import http.client
import json
import shutil

import pytest
from harness import ADDRESS, eventually, output, settings, tshark
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

PANEL = "127.0.0.1:8080"
ABB_DRIVES = ("--panel", PANEL, "--profile", "abb-drives", *settings("adapter.control_timeout=600"))
expect.set_options(timeout=30_000)


def command(word):
    output("master", "set", ADDRESS, "4/1/3", f"hex:{word.to_bytes(2, 'little').hex()}1027")


def request(method, path, body=None, **headers):
    connection = http.client.HTTPConnection(PANEL, timeout=30)
    connection.request(method, path, body and json.dumps(body), {"Content-Type": "application/json"} | headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


@pytest.fixture
def page():
    """A page that must raise no error and ask for nothing from elsewhere."""
    with sync_playwright() as playwright:
        page, problems = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda sent: PANEL in sent.url or problems.append(sent.url))
        yield page
        assert problems == []


def test_the_panel_follows_the_drive_and_disturbs_it(driveport, page):
    process = driveport(*ABB_DRIVES)
    page.goto(f"http://{PANEL}/")
    command(0x47F)
    expect(page.locator("#reasons")).to_have_text("SWITCH-ON INHIBITED: send 47Eh first")
    command(0x47E)
    command(0x47F)
    expect(page.locator("#headline")).to_have_text("Running at 750 rpm")
    expect(page.locator("#machine g.lit")).to_have_text("OPERATION")
    expect(page.locator(".bits .set", has_text="REMOTE_CMD")).to_have_count(1)
    expect(page.locator("#trend polyline")).to_have_count(3)

    page.fill("#search", "22.02")
    expect(page.locator("#parameters tr")).to_have_text(["2202ACCELER TIME 110 × 0.1 s"])
    page.fill("#load", "60")
    expect(page.locator("#legend")).to_contain_text("Torque 60 %")
    page.select_option("#fault", "12")
    page.click("#trip")
    expect(page.locator("#machine g.lit")).to_have_text("FAULT")
    expect(page.locator("#events")).to_contain_text("fault 12 MOTOR STALL (7121h)")
    page.click("#link")
    expect(page.locator(".led", has_text="HOST")).to_have_attribute("title", "flashing-red")
    process.stop()
    expect(page.locator("#headline")).to_have_text("No contact with driveport")
    process.start()


def test_text_stays_text_and_a_real_drive_is_read_only(driveport, page):
    name = "<img src=x onerror=alert(1)>"
    driveport("--panel", PANEL, "--drive", "modbus-tcp:127.0.0.1:5502", *settings(f"identity.product_name={name}"))
    page.goto(f"http://{PANEL}/")
    expect(page.locator("#identity")).to_contain_text(name)
    expect(page.locator("#reasons")).to_contain_text("the drive is absent")
    expect(page.locator("img")).to_have_count(0)
    expect(page.locator("#sim")).to_be_hidden()
    assert request("POST", "/api/devices/fena-01/sim", {"action": "reset"})[0] == 409


def test_other_sites_are_refused(driveport):
    process = driveport("--panel", PANEL)
    trip = ("POST", "/api/devices/fena-01/sim", {"action": "fault", "fault": "1"})
    for headers in (
        {"Host": "example.com"},
        {"Host": "127.0.0.1.example.com"},
        {"Origin": "http://example.com"},
        {"Origin": "null"},
    ):
        assert [request("GET", "/metrics", **headers)[0], request(*trip, **headers)[0]] == [403, 403]
    assert request(*trip, **{"Content-Type": "text/plain"})[0] == 415
    assert process.status()["drive"]["fault_code"] == 0
    assert request(*trip, Origin=f"http://{PANEL}")[0] == 204


def test_prometheus_reads_the_metrics(driveport):
    driveport(*ABB_DRIVES, "--count", "2")
    command(0x47E)
    command(0x47F)

    def speeds():
        families = {family.name: family for family in text_string_to_metric_families(request("GET", "/metrics")[1])}
        return {sample.labels["device"]: sample.value for sample in families["driveport_speed_rpm"].samples}

    eventually(lambda: speeds() == {"fena-01": 750, "fena-01.2": 0})


def test_tshark_reads_a_capture(driveport, tmp_path):
    process = driveport("fcan-01", "--capture", tmp_path / "can.pcap")
    output("master", "get", "canopen:3", "1018:1")
    fields = ("-d", "can.subdissector,canopen", "-T", "fields", "-e", "canopen.cob_id", "-e", "canopen.sdo.main_idx")
    expected = [["0x00000703"], ["0x00000603", "0x1018"], ["0x00000583", "0x1018"]]
    eventually(lambda: [line.split() for line in tshark(tmp_path / "can.pcap", "!_ws.malformed", *fields)] == expected)
    assert "missing frames" not in process.log()
