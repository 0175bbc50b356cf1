use std::io::{self, BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, PoisonError};

use tenant_core::{Error, ErrorKind, quote};
use tenant_schema::Client;
use uuid::Uuid;

use crate::binaries;

/// Another process can take a free port before Postgres binds it.
const PORT_ATTEMPTS: usize = 5;

/// A throw-away Postgres server on loopback, removed on drop or when the process ends.
///
/// Most tests need only [`TestDatabase::new`](crate::TestDatabase::new). Start a cluster of your own
/// to restart or replicate it.
pub struct Cluster {
    supervisor: Mutex<Child>,
    password: String,
    port: u16,
}

impl Cluster {
    /// Creates and starts a cluster.
    ///
    /// # Errors
    ///
    /// If no Postgres is installed, or it does not start.
    pub fn start() -> Result<Self, Error> {
        let cluster = Self::supervised(Uuid::new_v4().simple().to_string())?;
        cluster.tell("init", &cluster.password)?;
        cluster.listen()
    }

    /// The superuser's URL.
    #[must_use]
    pub fn url(&self) -> String {
        let Self { password, port, .. } = self;
        format!("postgres://postgres:{password}@127.0.0.1:{port}/postgres")
    }

    /// The server's data directory.
    ///
    /// # Errors
    ///
    /// If the cluster is gone.
    pub fn data_dir(&self) -> Result<PathBuf, Error> {
        Ok(self.tell("folder", "")?.trim_end().into())
    }

    /// Stops the server without warning, as a crash would, and starts it on the same port.
    ///
    /// # Errors
    ///
    /// If it does not start again.
    pub fn restart(&self) -> Result<(), Error> {
        self.tell("stop", "immediate")?;
        self.tell("start", &self.port.to_string()).map(drop)
    }

    /// Starts a streaming read replica. This server restarts while it is copied.
    ///
    /// # Errors
    ///
    /// If either server does not start.
    pub fn replica(&self) -> Result<Self, Error> {
        // A primary ignores this setting, and the copy inherits it.
        Client::connect(&self.url())?.execute(&format!(
            "ALTER SYSTEM SET primary_conninfo = {}",
            quote::literal(&self.url())
        ))?;
        let replica = Self::supervised(self.password.clone())?;
        self.tell("stop", "fast")?;
        let copied = replica.tell("copy", &self.data_dir()?.to_string_lossy());
        self.tell("start", &self.port.to_string())?;
        copied?;
        replica.listen()
    }

    fn supervised(password: String) -> Result<Self, Error> {
        let mut command = Command::new("sh");
        command
            .args(["-c", include_str!("supervisor.sh")])
            .env("PG_BIN", binaries::folder()?)
            .current_dir("/")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            // Out of our process group, so that it outlives a kill of the group and cleans up.
            .process_group(0);
        binaries::drop_root(&mut command);
        Ok(Self {
            supervisor: Mutex::new(command.spawn().map_err(failed)?),
            password,
            port: 0,
        })
    }

    fn listen(mut self) -> Result<Self, Error> {
        let mut attempt = 1;
        loop {
            let free = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|l| l.local_addr());
            self.port = free.map_err(failed)?.port();
            match self.tell("start", &self.port.to_string()) {
                Ok(_) => return Ok(self),
                Err(error) if attempt == PORT_ATTEMPTS => return Err(error),
                Err(_) => attempt += 1,
            }
        }
    }

    fn tell(&self, command: &str, argument: &str) -> Result<String, Error> {
        let mut child = self
            .supervisor
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let mut output = String::new();
        if let Child {
            stdin: Some(input),
            stdout: Some(answers),
            ..
        } = &mut *child
        {
            writeln!(input, "{command} {argument}").map_err(failed)?;
            for line in BufReader::new(answers).lines() {
                match line.map_err(failed)?.as_str() {
                    "status 0" => return Ok(output),
                    line if line.starts_with("status ") => break,
                    line => output.extend([line, "\n"]),
                }
            }
        }
        Err(failed(io::Error::other(format!(
            "`{command}` failed: {}",
            output.trim_end()
        ))))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        let supervisor = self.supervisor.get_mut();
        // `wait` closes the supervisor's input first, which is its cue to clean up.
        let _ = supervisor.unwrap_or_else(PoisonError::into_inner).wait();
    }
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cluster")
            .field("port", &self.port)
            .finish_non_exhaustive()
    }
}

fn failed(error: io::Error) -> Error {
    let message = format!("cannot run a throw-away Postgres: {error}");
    Error::new(ErrorKind::Database, message).with_source(error)
}
