//! The metric callback and spans that SeaORM's own connection would give.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Instant;

use sea_orm::metric::Info;
use sea_orm::{DbErr, Statement};
use tenant_core::Scope;
use tracing::{Instrument, Span};

use crate::error;
use crate::statement::Operation;

pub(crate) type Callback = Arc<dyn Fn(&Info<'_>) + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Telemetry {
    pub(crate) callback: Option<Callback>,
    pub(crate) record_statements: bool,
}

impl Telemetry {
    /// Runs `work` inside the scope's span and the operation's. By reference, since a future that
    /// is moved into another is copied, and this one is large.
    pub(crate) async fn trace<O: Operation>(
        &self,
        scope: &Scope,
        statement: &Statement,
        work: Pin<&mut impl Future<Output = Result<O::Output, DbErr>>>,
    ) -> Result<O::Output, DbErr> {
        let outer = scope.span();
        let inner = outer.in_scope(|| self.span(O::NAME, &statement.sql));
        let mut result = work.instrument(inner.clone()).instrument(outer).await;
        if O::RETURNS_ROWS {
            result = result.map_err(error::of_query);
        }
        if let Err(error) = &result {
            inner.record("exception.message", tracing::field::display(error));
        }
        let status = if result.is_ok() { "OK" } else { "ERROR" };
        inner.record("otel.status_code", status);
        result
    }

    /// Starts timing `statement`. The callback is called when the timer is dropped.
    pub(crate) fn time<'a>(&'a self, statement: &'a Statement) -> Timer<'a> {
        Timer {
            running: self.callback.as_ref().map(|call| (call, Instant::now())),
            statement,
            failed: false,
        }
    }

    fn span(&self, name: &str, sql: &str) -> Span {
        if !cfg!(feature = "tracing-spans") {
            return Span::none();
        }
        let verb = sql.split_whitespace().next().unwrap_or_default();
        let operation = ["SELECT", "INSERT", "UPDATE", "DELETE"]
            .into_iter()
            .find(|known| known.eq_ignore_ascii_case(verb));
        // A span's name is fixed where the macro is called.
        macro_rules! span_named {
            ($($name:literal)*) => {
                match name {
                    $($name => tracing::info_span!(
                        $name,
                        otel.kind = "client",
                        db.system = "postgresql",
                        db.operation = operation.unwrap_or("EXECUTE"),
                        db.statement = self.record_statements.then_some(sql),
                        otel.status_code = tracing::field::Empty,
                        exception.message = tracing::field::Empty,
                    ),)*
                    _ => Span::none(),
                }
            };
        }
        span_named!("sea_orm.execute" "sea_orm.execute_unprepared" "sea_orm.query_one" "sea_orm.query_all")
    }
}

pub(crate) struct Timer<'a> {
    running: Option<(&'a Callback, Instant)>,
    statement: &'a Statement,
    failed: bool,
}

impl Timer<'_> {
    pub(crate) fn note<T>(&mut self, result: Result<T, DbErr>) -> Result<T, DbErr> {
        self.failed |= result.is_err();
        result
    }
}

impl Drop for Timer<'_> {
    fn drop(&mut self) {
        // A callback that panicked during a panic would abort the process.
        if let Some((callback, start)) = self.running.filter(|_| !std::thread::panicking()) {
            callback(&Info {
                elapsed: start.elapsed(),
                statement: self.statement,
                failed: self.failed,
            });
        }
    }
}
