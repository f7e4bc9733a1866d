//! A host from the future: today's compatibility check, built against an ABI with one more field and method.

mod header;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("give a plugin")?;
    // SAFETY: the test has just built this library, which exports a header under this name and is never unloaded.
    let header = unsafe {
        let library = Box::leak(Box::new(libloading::Library::new(path)?));
        &**library.get::<*const driveport_abi::LibHeader>("driveport_plugin_frozen")?
    };
    let module = header::initialise(header)?;
    let created = module.create()("{}".into()).into_result().map_err(String::from)?;
    println!("{:?} {}", module.later_field(), created.instance.later_method());
    Ok(())
}
