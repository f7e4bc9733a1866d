//! `driveport plugin new`.

use std::fs;
use std::path::Path;

use anyhow::Context;
use driveport_keys::FileError;

use crate::output::print;

const FILES: [(&str, &str); 4] = [
    ("Cargo.toml", include_str!("../../../../../sdk/template/Cargo.toml.in")),
    ("src/lib.rs", include_str!("../../../../../sdk/template/lib.rs")),
    ("tests/plugin.rs", include_str!("../../../../../sdk/template/test.rs")),
    (".gitignore", "/target\n"),
];
/// Names that Cargo or Rust has a use for, or that are tables of a device file.
const RESERVED: &str = "abstract adapter alloc as async await become box break build can canopen cip const continue core crate deps \
    devicenet do drive dyn else enum ethernet examples extern false final fn for gen identity if impl in incremental layouts \
    let loop macro match mod move mut override priv pub ref return self static std struct super test trait true try type \
    typeof unsafe unsized use virtual where while yield";

pub fn new(directory: &Path, sdk: Option<&str>) -> anyhow::Result<()> {
    let refuse = |problem: &str| FileError::new(directory.display(), problem);
    let absolute = std::path::absolute(directory)?;
    let name = absolute.file_name().unwrap_or_default().to_string_lossy().to_lowercase().replace(['_', ' '], "-");
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    if !is_plain
        || !name.starts_with(|first: char| first.is_ascii_alphabetic())
        || RESERVED.split(' ').any(|word| word == name)
    {
        return Err(refuse(
            "a plugin's name starts with a letter, has only letters, digits and '-', and is no reserved word",
        )
        .into());
    }
    if directory.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(refuse("this directory is not empty; choose another").into());
    }
    let (sdk, testkit) = sources(sdk)?;
    let crate_name = name.replace('-', "_");
    let type_name: String = name
        .split('-')
        .flat_map(|word| word.chars().take(1).map(|first| first.to_ascii_uppercase()).chain(word.chars().skip(1)))
        .collect();
    for (file, template) in FILES {
        let named = template.replace("my-plugin", "\0").replace("my_plugin", &crate_name).replace('\0', &name);
        let text = named
            .replace("MyPlugin", &format!("{type_name}Plugin"))
            .replace("{ TESTKIT }", &testkit)
            .replace("{ SDK }", &sdk);
        let path = directory.join(file);
        let write = || fs::create_dir_all(path.parent().unwrap_or(directory)).and_then(|()| fs::write(&path, text));
        write().with_context(|| format!("cannot write {}", path.display()))?;
    }
    let directory = directory.display();
    let library = format!("target/debug/lib{crate_name}.so");
    print(&format!(
        "made the plugin {name}. Next:\n  cd {directory}\n  cargo test && cargo build\n  driveport plugin check {library}\n  \
         driveport run fena-01 --plugin {library} --profile {name}\n"
    ))
}

/// The dependencies on the SDK and on the test kit, as Cargo writes them.
fn sources(given: Option<&str>) -> Result<(String, String), FileError> {
    let dependency = |kind: &str, place: &str| format!("{{ {kind} = {} }}", toml::Value::from(place));
    if let Some(url) = given.filter(|given| given.contains("://")) {
        return Ok((dependency("git", url), dependency("git", url)));
    }
    let root = Path::new(given.unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/../..")));
    let sdk = [root.join("sdk"), root.to_owned()].into_iter().find(|sdk| sdk.join("testkit/Cargo.toml").is_file());
    let sdk = sdk.and_then(|sdk| sdk.canonicalize().ok()).ok_or_else(|| {
        FileError::new(
            "--sdk",
            format!("{} does not hold the driveport sources; give their directory or git URL", root.display()),
        )
    })?;
    Ok((dependency("path", &sdk.to_string_lossy()), dependency("path", &sdk.join("testkit").to_string_lossy())))
}
