//! `driveport plugin check`.

use std::path::PathBuf;

use anyhow::bail;
use clap::Args;
use driveport_device::{Library, Stored};
use driveport_device_file::{Overrides, PRESETS, Spec};
use driveport_testkit::{Bench, Error, fail_safe};
use serde::Serialize;
use serde_json::json;

use crate::options::PluginPath;
use crate::output::{print, print_json};
use crate::plugins::summary;

#[derive(Args)]
pub struct Options {
    /// The plugin's .so file
    file: PathBuf,
    /// A preset or device file to try it in [default: the presets that list it, or else all]
    #[arg(long = "device", value_name = "DEVICE")]
    devices: Vec<String>,
    #[command(flatten)]
    search: PluginPath,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Skipped,
    Failed,
}

impl Verdict {
    fn name(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Skipped => "skipped",
            Self::Failed => "failed",
        }
    }
}

#[derive(Serialize)]
struct Finding {
    device: String,
    /// `addresses`, or the profile whose fail-safe rules were checked.
    subject: String,
    verdict: Verdict,
    detail: String,
}

pub fn check(options: &Options) -> anyhow::Result<()> {
    let library = driveport_loader::load_file(&options.file)?;
    let loader = options.search.loader();
    let load = |name: &str| Spec::load(name, &Overrides::default(), &loader);
    let mut specs = options.devices.iter().map(|name| load(name)).collect::<Result<Vec<_>, _>>()?;
    if specs.is_empty() {
        specs = PRESETS.names().map(load).collect::<Result<_, _>>()?;
        let lists_it = |spec: &Spec| spec.model.plugins().any(|plugin| plugin.name == library.name);
        if specs.iter().any(lists_it) {
            specs.retain(lists_it);
        }
    }
    // The faults that the check provokes are not news.
    let find = || specs.iter().flat_map(|spec| findings(spec, &library)).collect();
    let findings: Vec<Finding> = tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), find);
    if options.json {
        print_json(&json!({ "plugin": summary(&library), "findings": findings }))?;
    } else {
        let lines = findings
            .iter()
            .map(|found| format!("{:8}{}, {}: {}\n", found.verdict.name(), found.device, found.subject, found.detail));
        let heading =
            format!("{:8}{} {} fits plugin ABI {}\n", "ok", library.name, library.version, driveport_abi::VERSION);
        print(&lines.fold(heading, |text, line| text + &line))?;
    }
    match findings.iter().filter(|finding| finding.verdict == Verdict::Failed).count() {
        0 if findings.iter().any(|finding| finding.verdict == Verdict::Ok) => Ok(()),
        0 => bail!("it works in none of these devices; name one that suits it with --device"),
        failed => bail!("{failed} of the checks failed"),
    }
}

fn findings(spec: &Spec, library: &Library) -> Vec<Finding> {
    let finding = |subject: &str, verdict, detail: String| Finding {
        device: spec.name.clone(),
        subject: subject.into(),
        verdict,
        detail,
    };
    let spec = match spec.with_plugin(library.clone()) {
        Ok(spec) => spec,
        Err(error) => return vec![finding("addresses", verdict(&error), error.to_string())],
    };
    let mut findings = vec![finding("addresses", Verdict::Ok, "no clash".into())];
    let mut profiles: Vec<_> = spec.model.profiles_of(&library.name).cloned().collect();
    // A plugin with no profile of its own can still write the points of the device's.
    if profiles.is_empty() {
        profiles.extend(spec.offline_device().map(|device| device.profile().clone()));
    }
    for profile in profiles {
        let make = || {
            let device =
                spec.swap(Some(&profile.name)).and_then(|swap| spec.offline_device_after(&swap, Stored::new()));
            device.map(Bench::around).map_err(|error| Error::Other(error.problem))
        };
        let subject = format!("profile {}", profile.name);
        let kept = if profile.level_start {
            "keeps the fail-safe rules, but its start is a level"
        } else {
            "keeps the fail-safe rules"
        };
        match fail_safe::broken_rules(make) {
            Ok(broken) if broken.is_empty() => findings.push(finding(&subject, Verdict::Ok, kept.into())),
            Ok(broken) => findings.extend(broken.into_iter().map(|rule| finding(&subject, Verdict::Failed, rule))),
            Err(error) => findings.push(finding(&subject, verdict(&error), error.to_string())),
        }
    }
    findings
}

/// A plugin need not suit every device: it may need another plugin, or have no outputs on that bus.
fn verdict(error: &impl ToString) -> Verdict {
    let error = error.to_string();
    let unsuited = ["which this device lacks", "has no outputs on", "has no assemblies on"];
    if unsuited.iter().any(|phrase| error.contains(phrase)) { Verdict::Skipped } else { Verdict::Failed }
}
