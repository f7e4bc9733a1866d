"""The ABI promise. The copy of ABI 1.0 in tests/abi-1.0 and its plugin are built apart from the workspace."""

import shutil
import subprocess
from pathlib import Path

import pytest
from harness import ADDRESS, DRIVEPORT, eventually, output, settings

ROOT = Path(__file__).parents[2]
FROZEN, BUILD = ROOT / "tests/abi-1.0", ROOT / "target/abi-1.0"
ABI_STABLE = 'abi_stable = { version = "=0.11.3", default-features = false }'
HANDLE = "fn handle(&mut self, frame: Frame<'_>, message: RStr<'_>) -> RResult<(), RString>;"
CREATE = "-> RResult<Created, RString>,"
VARIANTS = {
    "frozen": ("1.0.0", {}),
    "appended": (
        "1.1.0",
        {HANDLE: HANDLE + " fn later_method(&self) -> u32 {\n1\n}", CREATE: CREATE + " pub later_field: u32,"},
    ),
    "changed": ("1.2.0", {'extern "C" fn() -> RString': 'extern "C" fn(bool) -> RString'}),
}


def build(variant):
    """Gives the plugin and a small host, both built against a variant of the ABI."""
    version, edits = VARIANTS[variant]
    folder, abi = BUILD / variant, (FROZEN / "abi.rs").read_text()
    for old, new in edits.items():
        assert abi.count(old) == 1
        abi = abi.replace(old, new)
    package = '[package]\nname = "{}"\nversion = "{}"\nedition = "2024"\n[dependencies]\n' + ABI_STABLE.replace(
        "{", "{{"
    ).replace("}", "}}")
    files = {
        "abi/Cargo.toml": package.format("driveport-abi", version),
        "abi/src/lib.rs": abi,
        "Cargo.toml": package.format(variant, "1.0.0")
        + '\ndriveport-abi = { path = "abi" }\nlibloading = "0.9"\n[lib]\ncrate-type = ["cdylib"]\n'
        + "[features]\nfrozen = []\nappended = []\nchanged = []\n[workspace]\n",
        "src/lib.rs": (FROZEN / "plugin.rs").read_text(),
    }
    if variant == "appended":
        files["src/bin/host/main.rs"] = (FROZEN / "later_host.rs").read_text()
        files["src/bin/host/header.rs"] = (ROOT / "runtime/loader/src/header.rs").read_text()
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    shutil.copy(ROOT / "Cargo.lock", folder)
    subprocess.run(
        ["cargo", "build", "-q", "--offline", "--features", variant, "--target-dir", BUILD], cwd=folder, check=True
    )
    return BUILD / f"debug/lib{variant}.so"


@pytest.mark.parametrize("variant", ["frozen", "appended"])
def test_an_older_or_newer_plugin_runs_the_motor(driveport, variant):
    keys = settings("adapter.control_timeout=600", "frozen.limit=600", "frozen.colour=blue")
    process = driveport("fena-01", "--plugin", build(variant), "--profile", "frozen", *keys)

    def get(path):
        return output("master", "get", ADDRESS, path).split()[0]

    output("master", "set", ADDRESS, "4/180/3", "hex:01008403")
    eventually(lambda: get("4/190/3") == b"600")
    assert [get(path) for path in ("112/1/2", "112/1/3", "112/1/4", "113/1/1")] == [b"1500", b"400", b"601", b"1440"]
    refusal = subprocess.run([DRIVEPORT, "master", "set", ADDRESS, "112/1/1", "1"], capture_output=True)
    assert b"status 09h" in refusal.stderr
    assert process.status()["reasons"] == ["frozen says"]


def test_a_later_host_loads_both_and_sees_what_is_missing():
    plugins = [build("frozen"), build("appended")]
    seen = [subprocess.check_output([BUILD / "debug/host", plugin], text=True) for plugin in plugins]
    assert seen == ["None 1\n", "Some(2) 2\n"]


def test_a_changed_signature_is_refused():
    result = subprocess.run([DRIVEPORT, "plugin", "check", build("changed")], capture_output=True, text=True)
    assert (result.returncode, "plugin ABI 1.2.0, which does not fit" in result.stderr) == (1, True)
