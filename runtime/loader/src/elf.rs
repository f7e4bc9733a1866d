//! Looks inside a library before any of its code can run. The dynamic linker would crash on a truncated file, and
//! would run the constructors of a library that is no plugin.

use std::fs::File;

use driveport_abi::ENTRY_PREFIX;
use object::{Architecture, FileKind, Object, ObjectKind, ObjectSegment, ObjectSymbol, ReadCache, ReadRef};

const ARCHITECTURES: [(&str, Architecture); 6] = [
    ("x86_64", Architecture::X86_64),
    ("x86", Architecture::I386),
    ("aarch64", Architecture::Aarch64),
    ("arm", Architecture::Arm),
    ("riscv64", Architecture::Riscv64),
    ("powerpc64", Architecture::PowerPc64),
];

/// The plugin's entry symbol, or `None` for a sound library that has none.
pub fn entry_symbol(file: &File) -> Result<Option<String>, String> {
    const TRUNCATED: &str = "it is truncated or damaged; copy it again";
    let bytes = &ReadCache::new(file);
    let length = bytes.len().unwrap_or(0);
    if bytes.read_bytes_at(0, 4) != Ok(b"\x7fELF") {
        return Err("it is not a Linux shared library".into());
    }
    let file = FileKind::parse(bytes)
        .and_then(|_| object::File::parse(bytes))
        .map_err(|error| format!("{TRUNCATED} ({error})"))?;
    if file.segments().map(|segment| segment.file_range()).any(|(start, size)| start.saturating_add(size) > length) {
        return Err(TRUNCATED.into());
    }
    let ours = std::env::consts::ARCH;
    if ARCHITECTURES.iter().any(|&(name, architecture)| name == ours && architecture != file.architecture()) {
        return Err(format!("it was built for {:?}, and this machine is {ours}; rebuild it", file.architecture()));
    }
    if file.kind() != ObjectKind::Dynamic {
        return Err("it is not a shared library; build it with crate-type = [\"cdylib\"]".into());
    }
    let defined = file.dynamic_symbols().filter(|symbol| symbol.is_definition());
    let entries: Vec<_> = defined
        .filter_map(|symbol| Some((symbol.name().ok()?, symbol.size())))
        .filter(|entry| entry.0.starts_with(ENTRY_PREFIX))
        .collect();
    match entries[..] {
        [] => Ok(None),
        [(name, size)] if size == size_of::<driveport_abi::LibHeader>() as u64 => Ok(Some(name.into())),
        [(name, _)] => Err(format!("its symbol {name} is not a plugin header")),
        _ => Err("it holds several plugins; a plugin must not link another plugin's crate".into()),
    }
}
