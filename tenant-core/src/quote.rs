//! The one place where text becomes SQL.
//!
//! Postgres text cannot hold a NUL, so no quoting can carry one: refuse it where the text comes in.

/// Quotes `name` as an identifier, keeping its case.
#[must_use]
pub fn ident(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Quotes `name` inside `schema`.
#[must_use]
pub fn qualified(schema: &str, name: &str) -> String {
    format!("{}.{}", ident(schema), ident(name))
}

pub(crate) fn maybe_qualified(schema: Option<&str>, name: &str) -> String {
    schema.map_or_else(|| ident(name), |schema| qualified(schema, name))
}

/// Quotes `text` as a string that reads the same whatever `standard_conforming_strings` is.
#[must_use]
pub fn literal(text: &str) -> String {
    let quoted = text.replace('\'', "''");
    if quoted.contains('\\') {
        format!("E'{}'", quoted.replace('\\', r"\\"))
    } else {
        format!("'{quoted}'")
    }
}

/// The statement that gives the setting `name` a value until the transaction ends.
#[must_use]
pub fn set_local(name: &str, value: &str) -> String {
    let name: Vec<String> = name.split('.').map(ident).collect();
    format!("SET LOCAL {} = {}", name.join("."), literal(value))
}

/// Quotes the body of a function or `DO` block, with a tag that the body does not hold.
#[must_use]
pub fn body(text: &str) -> String {
    let mut tag = String::from("$");
    // The closing `$` counts: a body that ends in `$` would otherwise close `$$` early.
    while format!("{text}$").contains(&format!("{tag}$")) {
        tag.push('_');
    }
    format!("{tag}${text}{tag}$")
}

/// Turns `text` into `--` comment lines, so that a line break in a name cannot end the comment.
#[must_use]
pub fn comment(text: &str) -> String {
    let lines: Vec<String> = text
        .split(['\n', '\r'])
        .map(|line| format!("-- {line}").trim_end().to_owned())
        .collect();
    lines.join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_and_backslashes_stay_inside() {
        assert_eq!(qualified("My App", "a\"b"), r#""My App"."a""b""#);
        assert_eq!(literal("it's"), "'it''s'");
        assert_eq!(literal(r"\'; --"), r"E'\\''; --'");
    }

    #[test]
    fn a_body_never_holds_its_own_tag() {
        assert_eq!(body("x"), "$$x$$");
        assert_eq!(body("x$"), "$_$x$$_$");
        assert_eq!(body("$$ $_$"), "$__$$$ $_$$__$");
    }

    #[test]
    fn every_line_of_a_comment_is_a_comment() {
        assert_eq!(comment("a\rb\nc"), "-- a\n-- b\n-- c");
    }
}
