//! The process that holds a test's ledger.

use crate::wire::{Message, Reply};
use std::{
    env,
    io::{self, Read, Write},
    process::{Child, Command, Stdio},
    sync::{Mutex, PoisonError},
};

/// The version of the messages.
const PROTOCOL: &str = "1";

pub struct Sandbox(Child);

impl Sandbox {
    #[track_caller]
    pub fn start() -> Self {
        let mut command = program();
        command.args(["contract", "sandbox", "--protocol", PROTOCOL, "--", &project()]);
        Self(started(command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()))
    }

    /// Fails the test if the program finds fault with the request.
    #[track_caller]
    pub fn ask(&mut self, request: Message) -> Reply {
        let mut reply = match self.exchange(&request.0) {
            Ok(bytes) => Reply::new(bytes),
            Err(_) => panic!("the `cuttlefish` program stopped: {}", self.last_words()),
        };
        if let Some(complaint) = reply.option(Reply::text) {
            panic!("{complaint}");
        }
        reply
    }

    /// Each message follows its length.
    fn exchange(&mut self, request: &[u8]) -> io::Result<Vec<u8>> {
        let (input, output) = self.0.stdin.as_mut().zip(self.0.stdout.as_mut()).ok_or(io::ErrorKind::BrokenPipe)?;
        input.write_all(&[&(request.len() as u32).to_le_bytes(), request].concat())?;
        let mut length = [0; 4];
        output.read_exact(&mut length)?;
        let mut reply = vec![0; u32::from_le_bytes(length) as usize];
        output.read_exact(&mut reply)?;
        Ok(reply)
    }

    fn last_words(&mut self) -> String {
        let mut words = String::new();
        if let Some(mut stderr) = self.0.stderr.take() {
            let _ = stderr.read_to_string(&mut words);
        }
        words
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        // Waiting closes its input, at which it ends.
        let _ = self.0.wait();
    }
}

fn program() -> Command {
    Command::new(env::var_os("CUTTLEFISH_PROGRAM").unwrap_or_else(|| "cuttlefish".into()))
}

#[track_caller]
fn started<T>(result: io::Result<T>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("cannot run `cuttlefish` ({error}); put it on PATH, or use `cuttlefish contract test`"),
    }
}

/// The folder of the project under test, with its module built. `cuttlefish contract test` has done that, but plain
/// `cargo test` and editors have not.
#[track_caller]
fn project() -> String {
    static IS_BUILT: Mutex<bool> = Mutex::new(false);

    if let Ok(folder) = env::var("CUTTLEFISH_BUILT_PROJECT") {
        return folder;
    }
    let folder = env::var("CARGO_MANIFEST_DIR").expect("run the tests with `cuttlefish contract test` or `cargo test`");
    let mut is_built = IS_BUILT.lock().unwrap_or_else(PoisonError::into_inner);
    if !*is_built {
        let build = started(program().args(["contract", "build", "--for-tests", "--", &folder]).output());
        assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));
        *is_built = true;
    }
    folder
}
