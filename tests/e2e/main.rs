//! End-to-end tests. Most run real device files and real .so files against a protocol core on virtual time; the rest
//! run the real command over real sockets. Expected values come from the adapters' manuals and the standards.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod abb_profiles;
mod availability;
mod can_bus;
mod canopen;
mod canopen_pdo;
mod cia402;
mod command;
mod commissioning;
mod custom_layouts;
mod device_files;
mod devicenet;
mod devicenet_adapters;
mod docs;
mod drive_link;
mod enip_connections;
mod enip_explicit;
mod enip_fail_safe;
mod fena_objects;
mod fresh_start;
mod honest_status;
mod limits;
mod lost_master;
mod modbus_tcp;
mod odva;
mod plugin_host;
mod plugin_swap;
mod simulated_drive;
mod soak;
mod stalls;
mod stop_commands;
mod stop_path;
mod stored_settings;
mod support;
mod transactions;
mod vacon;
