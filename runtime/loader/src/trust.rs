//! Opens a plugin file, unless just anyone could have put it there. A plugin runs with all the process's rights.

use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

const WRITABLE_BY_OTHERS: u32 = 0o002;
const STICKY: u32 = 0o1000;

pub fn open(path: &Path) -> Result<File, String> {
    let unreadable = |error: std::io::Error| format!("cannot read it: {error}");
    let real = path.canonicalize().map_err(unreadable)?;
    if !real.is_file() {
        return Err("it is not a file".into());
    }
    let listed = std::path::absolute(path).map_err(unreadable)?;
    for (depth, place) in real.ancestors().enumerate().chain(listed.ancestors().enumerate()) {
        let mode = place.metadata().map_err(unreadable)?.mode();
        // In a sticky folder such as /tmp, others can add entries but not replace the one that leads here.
        let protected = depth > 1 && mode & STICKY != 0;
        if mode & WRITABLE_BY_OTHERS != 0 && !protected {
            return Err(format!("anyone may write to {0}; run `chmod o-w {0}`, or move the plugin", place.display()));
        }
    }
    File::open(&real).map_err(unreadable)
}
