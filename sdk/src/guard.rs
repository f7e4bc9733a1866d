//! Puts a [`Plugin`] behind the ABI, and keeps its panics on this side of it.
//!
//! A panic that crosses into the host ends the process, and the host cannot catch it. This code is compiled into
//! the plugin, where it can.

use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};

use driveport_abi::{Created, Export, Frame, Instance, InstanceBox, Module, RResult, RStr, RString, TD_Opaque};

use crate::wire::{self, Manifest, ToHost, ToPlugin, Versioned};
use crate::{Builder, Context, Error, Plugin};

/// The module of plugin `P` at version `V`.
pub struct Exported<P, V>(PhantomData<(P, V)>);

impl<P: Plugin, V: Versioned> Export for Exported<P, V> {
    const MODULE: Module = Module { manifest: manifest::<P, V>, create: create::<P> };
}

extern "C" fn manifest<P: Plugin, V: Versioned>() -> RString {
    write_manifest(P::NAME, V::VERSION, P::DESCRIPTION)
}

extern "C" fn create<P: Plugin>(setup: RStr<'_>) -> RResult<Created, RString> {
    contain_panic(|| {
        let mut builder = read_setup(P::NAME, &setup)?;
        let plugin = Guarded { plugin: Some(P::build(&mut builder)?), failed: false };
        Ok(Created { advert: write_advert(builder), instance: InstanceBox::from_value(plugin, TD_Opaque) })
    })
}

// These are not generic over the plugin, so that a program with several plugins has the JSON code once.

fn write_manifest(name: &str, version: &str, description: &str) -> RString {
    wire::json(&Manifest { name: name.into(), version: version.into(), description: description.into() }).into()
}

fn read_setup(name: &'static str, setup: &str) -> Result<Builder, Error> {
    Ok(Builder::new(name, serde_json::from_str(setup)?))
}

fn write_advert(builder: Builder) -> RString {
    wire::json(&builder.finish()).into()
}

fn read_message(message: &str) -> Result<ToPlugin, Error> {
    Ok(serde_json::from_str(message)?)
}

fn contain_panic<T>(call: impl FnOnce() -> Result<T, Error>) -> RResult<T, RString> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => RResult::ROk(value),
        Ok(Err(error)) => RResult::RErr(error.to_string().into()),
        Err(payload) => {
            let text = payload.downcast_ref::<&str>().copied().or(payload.downcast_ref::<String>().map(String::as_str));
            let message = format!("panicked: {}", text.unwrap_or("no message"));
            // The payload's own `Drop` could panic again.
            std::mem::forget(payload);
            RResult::RErr(message.into())
        }
    }
}

struct Guarded<P> {
    plugin: Option<P>,
    failed: bool,
}

impl<P> Guarded<P> {
    fn call(&mut self, call: impl FnOnce(&mut P) -> Result<(), Error>) -> RResult<(), RString> {
        let result = match &mut self.plugin {
            Some(plugin) if !self.failed => contain_panic(|| call(plugin)),
            _ => RResult::RErr("called again after it failed".into()),
        };
        self.failed = result.is_err();
        result
    }
}

impl<P: Plugin> Instance for Guarded<P> {
    fn step(&mut self, frame: Frame<'_>) -> RResult<(), RString> {
        self.call(|plugin| plugin.step(&mut Context::new(frame)))
    }

    fn handle(&mut self, frame: Frame<'_>, message: RStr<'_>) -> RResult<(), RString> {
        self.call(|plugin| {
            let cx = &mut Context::new(frame);
            match read_message(&message)? {
                ToPlugin::Request { token, request } => {
                    let reply = plugin.request(cx, token, request)?;
                    cx.reply(token, reply);
                    Ok(())
                }
                ToPlugin::Parameter { token, answer } => plugin.parameter(cx, token, answer),
                ToPlugin::Explain => {
                    if let Some(text) = plugin.explain(cx) {
                        cx.post(&ToHost::Explanation { text });
                    }
                    Ok(())
                }
                ToPlugin::Other => Ok(()),
            }
        })
    }
}

impl<P> Drop for Guarded<P> {
    fn drop(&mut self) {
        // The panic hook has already reported a panic here, and nobody is left to tell.
        let _ = contain_panic(|| {
            drop(self.plugin.take());
            Ok(())
        });
    }
}
