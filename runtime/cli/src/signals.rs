//! The signals that ask the process to end. None of them may end it before its motors are stopped.

use std::future::poll_fn;
use std::task::Poll;

use libc::c_int;
use tokio::signal::unix::{Signal, SignalKind, signal};

/// Those that other programs send, and that would otherwise end the process at once.
const ENDING: [c_int; 12] = [
    libc::SIGTERM,
    libc::SIGINT,
    libc::SIGHUP,
    libc::SIGQUIT,
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGPWR,
    libc::SIGXCPU,
    libc::SIGIO,
    libc::SIGPROF,
    libc::SIGVTALRM,
];
/// Those by which a terminal would suspend the process, or a long log would end it.
const IGNORED: [c_int; 4] = [libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU, libc::SIGXFSZ];

pub struct Signals(Vec<Signal>);

impl Signals {
    pub fn new() -> std::io::Result<Self> {
        // `nohup` asks the process to outlive its terminal by ignoring the signal for it.
        let wanted = ENDING.into_iter().filter(|&number| number != libc::SIGHUP || !is_ignored(number));
        wanted.map(|number| signal(SignalKind::from_raw(number))).collect::<Result<_, _>>().map(Self)
    }

    pub async fn next(&mut self) {
        poll_fn(|cx| {
            let has_come = self.0.iter_mut().any(|signal| signal.poll_recv(cx).is_ready());
            if has_come { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

/// Keeps the process running through Ctrl-Z and the like: while it is suspended, no stop reaches a drive.
#[allow(unsafe_code)]
pub fn refuse_suspension() {
    for number in IGNORED {
        // SAFETY: ignoring a signal installs no code, and nothing else in the process handles these.
        unsafe { libc::signal(number, libc::SIG_IGN) };
    }
}

#[allow(unsafe_code)]
fn is_ignored(number: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`. With no new action, the call only writes the present one into it.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(number, std::ptr::null(), &mut present) == 0 && present.sa_sigaction == libc::SIG_IGN
    }
}
