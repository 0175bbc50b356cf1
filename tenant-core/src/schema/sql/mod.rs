//! The pieces of SQL that the offline script and the planner share. Not a stable API.

pub mod citus;
pub mod helpers;
pub mod naming;
pub mod policies;
pub mod protect;
pub mod registry;
mod wall;

use crate::quote;

/// `statements` under a comment, as they stand in a script.
pub fn section(on_citus: bool, title: &str, statements: &[String]) -> String {
    let sql = match on_citus {
        true => citus::one_by_one(statements),
        false => statements.join(";\n"),
    };
    format!("{}\n{sql};\n", quote::comment(title))
}

/// A `DO` block. Each of `lines` is indented as a whole, since a name may hold a line break.
pub fn block(declare: &str, lines: &[String]) -> String {
    let declare = match declare {
        "" => String::new(),
        variables => format!("DECLARE {variables};\n"),
    };
    let text = format!("\n{declare}BEGIN\n    {}\nEND ", lines.join("\n    "));
    format!("DO {}", quote::body(&text))
}

/// Quotes `columns` and joins them with commas.
pub fn list(columns: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let quoted = columns.into_iter().map(|name| quote::ident(name.as_ref()));
    quoted.collect::<Vec<_>>().join(", ")
}
