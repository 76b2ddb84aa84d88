//! A faulty network between a test and its server.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, Weak};
use std::thread::{self, JoinHandle};

use super::TestDb;
use super::url::ServerUrl;

/// Forwards a loopback port to the test's server, until it is dropped.
pub struct Proxy {
    url: String,
    address: SocketAddr,
    shared: Arc<Shared>,
    acceptor: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    mode_changed: Condvar,
}

#[derive(Default)]
struct State {
    mode: Mode,
    links: Vec<Weak<Link>>,
    bytes_from_server: u64,
    requests: u64,
    answers_until_loss: Option<u32>,
    awaits_answer: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Forwarding,
    Silent,
    Refusing,
    Closed,
}

struct Link {
    client: TcpStream,
    server: TcpStream,
}

impl Proxy {
    pub fn new(db: &TestDb) -> Self {
        let target = ServerUrl::parse(db.url());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let url = target.at(address.to_string()).to_string();
        let shared = Arc::<Shared>::default();
        let acceptor = thread::spawn({
            let shared = Arc::clone(&shared);
            move || accept(&listener, &target.address, &shared)
        });
        Self { url, address, shared, acceptor: Some(acceptor) }
    }

    /// The test database's URL by way of the proxy.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Holds back everything in both directions, on new connections too, and closes nothing.
    pub fn silence(&self) {
        self.shared.set_mode(Mode::Silent);
    }

    /// Closes each new connection at once, and leaves the open ones be.
    pub fn refuse(&self) {
        self.shared.set_mode(Mode::Refusing);
    }

    /// Forwards again, beginning with what was held back.
    pub fn resume(&self) {
        self.shared.set_mode(Mode::Forwarding);
    }

    /// Closes the connections that are open now.
    pub fn cut(&self) {
        for link in self.shared.state().links.iter().filter_map(Weak::upgrade) {
            link.cut();
        }
    }

    /// Passes on this many of the server's answers, and closes the connection in place of the next.
    pub fn lose_answer_after(&self, answers: u32) {
        self.shared.state().answers_until_loss = Some(answers);
    }

    /// How many connections have been made through the proxy so far.
    pub fn connections(&self) -> usize {
        self.shared.state().links.len()
    }

    /// In how many pieces the clients' bytes have come, which is at least one for each round trip.
    pub fn requests(&self) -> u64 {
        self.shared.state().requests
    }

    pub fn bytes_from_server(&self) -> u64 {
        self.shared.state().bytes_from_server
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.set_mode(Mode::Closed);
        // A connection wakes the acceptor, which then sees the mode.
        if let (Ok(_), Some(acceptor)) = (TcpStream::connect(self.address), self.acceptor.take()) {
            let _ = acceptor.join();
        }
        self.cut();
    }
}

fn accept(listener: &TcpListener, target: &str, shared: &Arc<Shared>) {
    for client in listener.incoming().flatten() {
        let mut state = shared.state();
        match state.mode {
            Mode::Closed => return,
            Mode::Refusing => continue,
            Mode::Forwarding | Mode::Silent => {}
        }
        let Ok(link) = Link::open(client, target).map(Arc::new) else {
            continue;
        };
        state.links.push(Arc::downgrade(&link));
        for from_server in [false, true] {
            let (link, shared) = (Arc::clone(&link), Arc::clone(shared));
            thread::spawn(move || {
                link.forward(from_server, &shared).unwrap_or_else(|_| link.cut())
            });
        }
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn set_mode(&self, mode: Mode) {
        self.state().mode = mode;
        self.mode_changed.notify_all();
    }

    fn wait_out_silence(&self) {
        drop(self.mode_changed.wait_while(self.state(), |state| state.mode == Mode::Silent));
    }
}

impl Link {
    fn open(client: TcpStream, target: &str) -> io::Result<Self> {
        let server = TcpStream::connect(target)?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        Ok(Self { client, server })
    }

    fn forward(&self, from_server: bool, shared: &Shared) -> io::Result<()> {
        let (mut from, mut to) =
            if from_server { (&self.server, &self.client) } else { (&self.client, &self.server) };
        let mut buffer = vec![0; 16 * 1024];
        loop {
            // A silent network passes on neither data, nor an end, nor an error.
            let read = from.read(&mut buffer);
            shared.wait_out_silence();
            let length = read?;
            if length == 0 {
                return to.shutdown(Shutdown::Write);
            }
            let mut state = shared.state();
            state.bytes_from_server += if from_server { length as u64 } else { 0 };
            state.requests += u64::from(!from_server);
            // An answer can arrive in several pieces, so only the first after a request counts.
            if std::mem::replace(&mut state.awaits_answer, !from_server) && from_server {
                match state.answers_until_loss.take() {
                    Some(0) => return Err(io::ErrorKind::ConnectionReset.into()),
                    left => state.answers_until_loss = left.map(|left| left - 1),
                }
            }
            drop(state);
            let written = to.write_all(&buffer[..length]);
            shared.wait_out_silence();
            written?;
        }
    }

    fn cut(&self) {
        let _ = self.client.shutdown(Shutdown::Both);
        let _ = self.server.shutdown(Shutdown::Both);
    }
}
