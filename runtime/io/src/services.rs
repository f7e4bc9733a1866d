//! What the devices of one process share.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use crate::stall;
use crate::workers::Workers;

/// What the devices of one process share. Only opening a bus or a link uses it, and never the cyclic path.
#[derive(Clone)]
pub struct Services {
    /// For whatever may be slow.
    pub workers: Workers,
    shared: Arc<Mutex<HashMap<TypeId, Box<dyn Any + Send>>>>,
}

impl Services {
    /// Call it on the thread that runs the devices, within its runtime.
    pub fn start() -> std::io::Result<Self> {
        stall::watch()?;
        Ok(Self { workers: Workers::start()?, shared: Arc::default() })
    }

    /// The process's one `T`, such as the lines to its drives. The first caller makes it.
    pub fn shared<T: Any + Clone + Send>(&self, make: impl FnOnce() -> std::io::Result<T>) -> std::io::Result<T> {
        let mut shared = self.shared.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = shared.get(&TypeId::of::<T>()).and_then(|known| known.downcast_ref::<T>()) {
            return Ok(known.clone());
        }
        let made = make()?;
        shared.insert(TypeId::of::<T>(), Box::new(made.clone()));
        Ok(made)
    }
}
