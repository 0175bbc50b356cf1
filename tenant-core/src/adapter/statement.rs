//! What can be told from a statement's text.

use crate::{Error, ErrorKind};

/// The lowest limit on parameters among the drivers.
const MAX_PARAMETERS: usize = i16::MAX as usize;

// A list of what is allowed: BEGIN, or a procedure that commits, would outlive or lose the scope.
const VERBS: [&str; 8] = [
    "SELECT", "INSERT", "UPDATE", "DELETE", "WITH", "MERGE", "VALUES", "TABLE",
];

/// What a statement's text says about how it must be run. An adapter may cache it.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// How many parameters can follow its own without changing what it does.
    spare_parameters: usize,
    transaction_control: Option<&'static str>,
}

impl Shape {
    /// The shape of a prepared statement that binds `parameters` values.
    ///
    /// It looks inside literals too, so it may ask for a transaction needlessly, which costs only
    /// round trips.
    #[must_use]
    pub fn prepared(sql: &str, parameters: usize) -> Self {
        let body = sql.trim_end_matches(|c: char| c == ';' || c.is_ascii_whitespace());
        if starts_with(body, &VERBS).is_none()
            || body.contains(';')
            || mentions_parameter_past(body, parameters)
        {
            return Self::unprepared(sql);
        }
        Self {
            spare_parameters: MAX_PARAMETERS.saturating_sub(parameters),
            transaction_control: None,
        }
    }

    /// The shape of one message of SQL that takes no parameters.
    #[must_use]
    pub fn unprepared(sql: &str) -> Self {
        let controls = ["BEGIN", "START", "COMMIT", "END", "ROLLBACK", "ABORT"];
        Self {
            spare_parameters: 0,
            transaction_control: starts_with(sql, &controls),
        }
    }

    pub(super) fn can_carry(self, parameters: usize) -> bool {
        parameters <= self.spare_parameters
    }

    /// Refuses raw transaction control. A handle's statements each end their own transaction, so a
    /// `ROLLBACK` would report success and undo nothing.
    pub(super) fn check(self) -> Result<(), Error> {
        let Some(word) = self.transaction_control else {
            return Ok(());
        };
        let message =
            format!("a raw {word} does not span a handle's statements: call `transaction` instead");
        Err(Error::new(ErrorKind::RawTransaction, message))
    }
}

fn starts_with<'a>(sql: &str, words: &[&'a str]) -> Option<&'a str> {
    let first = first_word(sql)?;
    words
        .iter()
        .copied()
        .find(|word| word.eq_ignore_ascii_case(first))
}

fn first_word(mut sql: &str) -> Option<&str> {
    loop {
        sql = sql.trim_start_matches(|c: char| c == '(' || c.is_ascii_whitespace());
        if let Some(comment) = sql.strip_prefix("--") {
            sql = comment.split_once(['\n', '\r'])?.1;
        } else if let Some(comment) = sql.strip_prefix("/*") {
            let end = comment.find("*/")?;
            // Comments nest, and the `*` of this `*/` may be that of an opening too.
            if comment[..=end].contains("/*") {
                return None;
            }
            sql = &comment[end + 2..];
        } else {
            return sql.split(|c: char| !c.is_ascii_alphabetic()).next();
        }
    }
}

// A `$2` with one value is the user's mistake, and must stay an error instead of reading the tenant.
fn mentions_parameter_past(sql: &str, own: usize) -> bool {
    sql.split('$').skip(1).any(|rest| {
        let digits = rest.split(|c: char| !c.is_ascii_digit()).next();
        digits.is_some_and(|n| !n.is_empty() && !n.parse().is_ok_and(|n: usize| n <= own))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn can_carry(sql: &str, own: usize, added: usize) -> bool {
        Shape::prepared(sql, own).can_carry(added)
    }

    #[test]
    fn ordinary_statements_carry_the_scope() {
        for sql in [
            "SELECT $1",
            " (select 1) union (select $1);\n",
            "/* route */ -- note\nUPDATE t SET a = $1",
            "with x as (delete from t) select $$text$$",
        ] {
            assert!(can_carry(sql, 1, 1), "{sql}");
        }
    }

    #[test]
    fn anything_else_takes_a_transaction() {
        for sql in [
            "",
            "BEGIN",
            "CALL p()",
            "SELECT 1; BEGIN",
            "SELECT $2",
            "SELECT $99999999999999999999999",
            "/* /* */ SELECT */ BEGIN",
            "/* /*/ SELECT */ */ BEGIN",
            "-- a\rBEGIN --\nSELECT",
        ] {
            assert!(!can_carry(sql, 1, 1), "{sql}");
        }
    }

    #[test]
    fn the_scope_counts_towards_the_limit_on_parameters() {
        assert!(can_carry("SELECT 1", MAX_PARAMETERS - 1, 1));
        assert!(!can_carry("SELECT 1", MAX_PARAMETERS - 1, 2));
    }
}
