use std::error::Error as _;
use std::fmt;
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

use async_trait::async_trait;
use tenant_core::{Config, Error, ErrorKind, Scope, SqlRunner, quote};
use tokio_postgres::{NoTls, SimpleQueryMessage};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// One blocking connection, for tools and tests that have no ORM at hand.
///
/// The socket is served by a thread of its own, so a client works inside and outside any async
/// runtime. As a [`SqlRunner`] it takes a system scope to mean "as the connected role".
pub struct Client {
    client: Mutex<tokio_postgres::Client>,
    config: Config,
}

impl Client {
    /// Connects to `url`.
    ///
    /// # Errors
    ///
    /// If the URL is not valid or the server refuses. No message holds the password.
    pub fn connect(url: &str) -> Result<Self, Error> {
        let mut options: tokio_postgres::Config = url.parse().map_err(|_| {
            Error::new(
                ErrorKind::InvalidConfig,
                "the database URL is not valid: write it as postgres://user:password@host/database",
            )
        })?;
        if options.get_connect_timeout().is_none() {
            options.connect_timeout(CONNECT_TIMEOUT);
        }
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(cannot_connect)?;
        let (connected, outcome) = mpsc::channel();
        let serve = async move {
            match options.connect(NoTls).await {
                Ok((client, connection)) => {
                    let _ = connected.send(Ok(client));
                    // The client's next call reports a lost connection.
                    let _ = connection.await;
                }
                Err(error) => drop(connected.send(Err(error))),
            }
        };
        std::thread::Builder::new()
            .spawn(move || runtime.block_on(serve))
            .map_err(cannot_connect)?;
        let client = outcome
            .recv()
            .map_err(cannot_connect)?
            .map_err(|error| cannot_connect(database_error(error)))?;
        Ok(Self {
            client: Mutex::new(client),
            config: Config::new(),
        })
    }

    /// Sends scopes under the setting that `config` names.
    #[must_use]
    pub fn with_config(mut self, config: Config) -> Self {
        self.config = config;
        self
    }

    /// Runs one or more statements, as one implicit transaction unless they say otherwise.
    ///
    /// # Errors
    ///
    /// The first statement's that fails.
    pub fn execute(&self, sql: &str) -> Result<(), Error> {
        self.query(sql).map(drop)
    }

    /// Runs one or more statements, and returns all their rows with each value as text.
    ///
    /// # Errors
    ///
    /// The first statement's that fails.
    pub fn query(&self, sql: &str) -> Result<Vec<Vec<Option<String>>>, Error> {
        query(
            &self.client.lock().unwrap_or_else(PoisonError::into_inner),
            sql,
        )
    }
}

#[async_trait]
impl SqlRunner for Client {
    async fn run(&self, scope: &Scope, statements: &[String]) -> Result<Vec<Vec<String>>, Error> {
        let mut begin = String::from("BEGIN");
        for (name, value) in self.config.settings(scope)? {
            begin = format!("{begin}; {}", quote::set_local(&name, &value));
        }
        let client = self.client.lock().unwrap_or_else(PoisonError::into_inner);
        let values = |sql: &String| -> Result<Vec<String>, Error> {
            let rows = query(&client, sql)?.into_iter();
            Ok(rows.filter_map(|row| row.into_iter().next()?).collect())
        };
        let rows = query(&client, &begin).and_then(|_| statements.iter().map(values).collect());
        let ended = query(&client, if rows.is_ok() { "COMMIT" } else { "ROLLBACK" });
        rows.and_then(|rows| ended.map(|_| rows))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

fn query(client: &tokio_postgres::Client, sql: &str) -> Result<Vec<Vec<Option<String>>>, Error> {
    let messages = pollster::block_on(client.simple_query(sql)).map_err(database_error)?;
    let rows = messages.iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => Some(
            (0..row.len())
                .map(|column| Some(row.try_get(column).ok()??.to_owned()))
                .collect(),
        ),
        _ => None,
    });
    Ok(rows.collect())
}

fn cannot_connect(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    let message = format!("cannot connect to the database: {error}; check the database URL");
    Error::new(ErrorKind::Database, message).with_source(error)
}

fn database_error(error: tokio_postgres::Error) -> Error {
    // The driver's own text is only "db error"; the cause is one level down.
    let (kind, message) = match (error.as_db_error(), error.source()) {
        (Some(db), _) => (
            ErrorKind::of_server_error(Some(db.code().code()), db.routine(), db.message()),
            db.message().to_owned(),
        ),
        (None, Some(cause)) => (ErrorKind::Database, format!("{error}: {cause}")),
        (None, None) => (ErrorKind::Database, error.to_string()),
    };
    Error::new(kind, message).with_source(error)
}
