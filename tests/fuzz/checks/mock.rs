//! A server in this process, on a Unix socket, that gives its client fixed answers.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::mpsc::{self, Sender};
use std::{env, fs, process, thread};

/// The first is sent at once, and each of the others after a request. Then the server hangs up.
type Answers = Vec<Vec<u8>>;

pub struct Mock {
    pub directory: PathBuf,
    answers: Sender<Answers>,
}

fn answer(client: &mut UnixStream, answers: &Answers) -> io::Result<()> {
    for (index, answer) in answers.iter().enumerate() {
        if index > 0 {
            let _ = client.read(&mut [0; 1024])?;
        }
        client.write_all(answer)?;
    }
    client.shutdown(Shutdown::Write)
}

impl Mock {
    pub fn new(socket_name: &str) -> Self {
        let directory = env::temp_dir().join(format!("rowstream-fuzz-{}", process::id()));
        let path = directory.join(socket_name);
        fs::create_dir_all(&directory).unwrap();
        let _ = fs::remove_file(&path);
        let listener = UnixListener::bind(path).unwrap();
        let (answers, expected) = mpsc::channel();
        thread::spawn(move || {
            // The last client stays open, so that its later requests can still be written.
            let mut last = None;
            for client in listener.incoming().flatten() {
                // A second connection of the same client, such as a cancel's, is closed at once.
                if let Ok(answers) = expected.try_recv() {
                    let _ = answer(last.insert(client), &answers);
                }
            }
        });
        Self { directory, answers }
    }

    /// Sets the answers for the next client.
    pub fn expect_client(&self, answers: Answers) {
        self.answers.send(answers).unwrap();
    }
}
