//! Maps a library into the process.
//!
//! It is loaded from a sealed copy in memory. Loaded from its own path, it would crash the process when overwritten,
//! and the dynamic linker would keep giving the old code for that path after it was replaced.

#![allow(unsafe_code)]

use std::error::Error;
use std::fs::File;
use std::io::Read;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, PoisonError};

use driveport_abi::LibHeader;
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};
use rustix::io::Errno;

const MAX_BYTES: u64 = 256 << 20;
const SEAL_ATTEMPTS: u8 = 20;

/// Every library ever opened. The descriptors stay open: a reused number would name an earlier library.
static LOADED: Mutex<Vec<(File, &'static LibHeader)>> = Mutex::new(Vec::new());

/// The header that the library in this sealed copy exports as `symbol`.
pub fn header(copy: File, symbol: &str) -> Result<&'static LibHeader, String> {
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, header)) = loaded.iter().find(|(earlier, _)| are_alike(earlier, &copy).unwrap_or(false)) {
        return Ok(header);
    }
    let explain = |error: libloading::Error| format!("the dynamic linker failed: {}", error.source().unwrap_or(&error));
    // SAFETY: opening runs the library's constructors, and plugins are trusted code. The file is a complete library
    // for this machine, and sealed against change. RTLD_NOW makes a missing symbol an error here, not a crash later.
    let library = unsafe { Library::open(Some(format!("/proc/self/fd/{}", copy.as_raw_fd())), RTLD_NOW | RTLD_LOCAL) }
        .map_err(explain)?;
    // SAFETY: the symbol is only read as an address.
    let address = unsafe { library.get::<*const LibHeader>(symbol) }.map(|symbol| *symbol);
    std::mem::forget(library);
    // SAFETY: the symbol is defined, has a header's size, and lives for ever, since the library is never closed.
    // Nothing beyond its leading magic number is used until that has been checked.
    match address.map(|address| unsafe { address.as_ref() }) {
        Ok(Some(header)) => {
            loaded.push((copy, header));
            Ok(header)
        }
        failed => {
            std::mem::forget(copy);
            Err(failed.err().map_or_else(|| format!("its symbol {symbol} is null"), explain))
        }
    }
}

/// A copy of `file` that nothing can change. It bypasses the heap, which would keep that much memory for good.
pub fn sealed_copy(file: File) -> Result<File, String> {
    let seal = || {
        let mut copy = File::from(memfd_create("driveport-plugin", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?);
        let length = std::io::copy(&mut file.take(MAX_BYTES + 1), &mut copy)?;
        add_seals(&copy)?;
        std::io::Result::Ok((length <= MAX_BYTES).then_some(copy))
    };
    seal().map_err(|error| format!("cannot copy it into memory: {error}"))?.ok_or("it is larger than 256 MiB".into())
}

/// The kernel refuses while it holds one of the file's pages itself, as when it is moving them. That passes.
fn add_seals(copy: &File) -> rustix::io::Result<()> {
    let seal = || fcntl_add_seals(copy, SealFlags::SHRINK | SealFlags::GROW | SealFlags::WRITE);
    for _ in 1..SEAL_ATTEMPTS {
        match seal() {
            Err(Errno::BUSY) => {}
            result => return result,
        }
    }
    seal()
}

fn are_alike(one: &File, other: &File) -> std::io::Result<bool> {
    const CHUNK: usize = 8192;
    let length = one.metadata()?.len();
    if length != other.metadata()?.len() {
        return Ok(false);
    }
    for offset in (0..length).step_by(CHUNK) {
        let mut ours = [0; CHUNK];
        let mut theirs = [0; CHUNK];
        let size = (length - offset).min(CHUNK as u64) as usize;
        one.read_exact_at(&mut ours[..size], offset)?;
        other.read_exact_at(&mut theirs[..size], offset)?;
        if ours != theirs {
            return Ok(false);
        }
    }
    Ok(true)
}
