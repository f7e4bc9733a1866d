//! Maps a library into the process.
//!
//! It is loaded from a sealed copy in memory. Loaded from its own path, it would crash the process when overwritten,
//! and the dynamic linker would keep giving the old code for that path after it was replaced.

#![allow(unsafe_code)]

use std::error::Error;
use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::{Mutex, PoisonError};

use driveport_abi::LibHeader;
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};

/// Every library ever opened. The descriptors stay open: a reused number would name an earlier library.
static LOADED: Mutex<Vec<(File, &'static LibHeader)>> = Mutex::new(Vec::new());

/// The header that the library with these bytes exports as `symbol`.
pub fn header(bytes: &[u8], symbol: &str) -> Result<&'static LibHeader, String> {
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, header)) = loaded.iter().find(|(copy, _)| holds(copy, bytes)) {
        return Ok(header);
    }
    let copy = sealed_copy(bytes).map_err(|error| format!("cannot copy it into memory: {error}"))?;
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

fn sealed_copy(bytes: &[u8]) -> std::io::Result<File> {
    let mut copy = File::from(memfd_create("driveport-plugin", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?);
    copy.write_all(bytes)?;
    fcntl_add_seals(&copy, SealFlags::SHRINK | SealFlags::GROW | SealFlags::WRITE)?;
    Ok(copy)
}

fn holds(copy: &File, bytes: &[u8]) -> bool {
    copy.metadata().is_ok_and(|metadata| metadata.len() == bytes.len() as u64) && {
        let mut held = vec![0; bytes.len()];
        copy.read_exact_at(&mut held, 0).is_ok() && held == bytes
    }
}
