//! An ACS355 on Modbus/TCP, in a thread of the test. It answers slowly, can go away, and has no watchdog.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use driveport_device::Time;
use driveport_links::DriveSpec;
use driveport_modbus_drive::{Request, Slave};

const TURNAROUND: Duration = Duration::from_millis(30);
const CONTROL_WORD: u16 = 31;
const START: u16 = 1 << 1;

struct Drive {
    slave: Slave,
    born: Instant,
    is_away: bool,
    /// How many requests went unanswered.
    missed: usize,
    was_started: bool,
}

impl Drive {
    fn handle(&mut self, request: &Request) -> Result<Vec<u16>, u8> {
        self.was_started |= matches!(request, Request::Write(CONTROL_WORD, words) if words[0] & START != 0);
        self.slave.handle(request, Time::ZERO + self.born.elapsed())
    }
}

pub struct DriveServer {
    /// The value for `--drive`.
    pub link: String,
    drive: Arc<Mutex<Drive>>,
}

impl DriveServer {
    pub fn start() -> Self {
        let spec = DriveSpec::from_options("acs355", &["drive.parameters.3018=0".into()]).unwrap();
        let slave = spec.slave(Time::ZERO).unwrap();
        let drive = Drive { slave, born: Instant::now(), is_away: false, missed: 0, was_started: false };
        let (listener, drive) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(drive)));
        let server = Self { link: format!("modbus-tcp:{}", listener.local_addr().unwrap()), drive: drive.clone() };
        std::thread::spawn(move || listener.incoming().flatten().for_each(|stream| drop(serve(stream, &drive))));
        server
    }

    pub fn set_away(&self, is_away: bool) {
        self.drive.lock().unwrap().is_away = is_away;
    }

    pub fn missed(&self) -> usize {
        self.drive.lock().unwrap().missed
    }

    /// Whether its control word holds a start.
    pub fn has_start(&self) -> bool {
        self.drive.lock().unwrap().handle(&Request::Read(CONTROL_WORD, 1)).unwrap()[0] & START != 0
    }

    /// Whether it ever did.
    pub fn was_started(&self) -> bool {
        self.drive.lock().unwrap().was_started
    }
}

fn serve(mut stream: TcpStream, drive: &Mutex<Drive>) -> std::io::Result<()> {
    loop {
        let mut header = [0; 7];
        stream.read_exact(&mut header)?;
        let mut pdu = vec![0; usize::from(header[5]) - 1];
        stream.read_exact(&mut pdu)?;
        let word = |at: usize| u16::from_be_bytes([pdu[at], pdu[at + 1]]);
        let request = match pdu[0] {
            0x03 => Request::Read(word(1) + 1, word(3)),
            _ => Request::Write(word(1) + 1, (6..pdu.len()).step_by(2).map(word).collect()),
        };
        std::thread::sleep(TURNAROUND);
        let mut drive = drive.lock().unwrap();
        if drive.is_away {
            drive.missed += 1;
            return Ok(());
        }
        let response = match (drive.handle(&request), request) {
            (Err(exception), _) => vec![pdu[0] | 0x80, exception],
            (Ok(_), Request::Write(..)) => pdu[..5].to_vec(),
            (Ok(values), _) => [0x03, 2 * values.len() as u8]
                .into_iter()
                .chain(values.into_iter().flat_map(u16::to_be_bytes))
                .collect(),
        };
        header[5] = response.len() as u8 + 1;
        stream.write_all(&[&header[..], &response].concat())?;
    }
}
