//! Adds a migration to a SeaORM migrator, and leaves every other byte of the file as it is.

use proc_macro2::{Group, TokenStream, TokenTree};

pub(super) fn register(file: &str, module: &str) -> Result<String, &'static str> {
    let text = file.trim_start_matches('\u{FEFF}');
    let tokens: TokenStream = text
        .parse()
        .map_err(|_| "it is not valid Rust: correct it")?;
    let tokens = Vec::from_iter(tokens);
    let lists: Vec<Group> = tokens.iter().filter_map(list).collect();
    let [list] = lists.as_slice() else {
        return Err("it needs one `fn migrations()` that ends in `vec![..]`: give it that form");
    };
    let end = |token: &TokenTree| token.span().byte_range().end;
    let line_end = |at: usize| at + text[at..].find(['\r', '\n']).unwrap_or(text.len() - at);
    let newline = if text.contains("\r\n") { "\r\n" } else { "\n" };

    let close = list.span_close().byte_range().start;
    let before_close = text[..close].trim_end().len();
    let entry = format!("{newline}            Box::new({module}::Migration),");
    let mut edits = vec![(before_close, entry)];
    if before_close == close {
        edits.insert(0, (close, format!("{newline}        ")));
    }
    let unseparated = list
        .stream()
        .into_iter()
        .last()
        .filter(|last| !is(last, ","));
    edits.extend(unseparated.map(|last| (end(&last), ",".to_owned())));
    let module_end = |three: &[TokenTree]| match three {
        [keyword, _, last] if is(keyword, "mod") && is(last, ";") => Some(line_end(end(last))),
        _ => None,
    };
    edits.push(match tokens.windows(3).rev().find_map(module_end) {
        Some(at) => (at, format!("{newline}mod {module};")),
        None => (text.len(), format!("{newline}mod {module};{newline}")),
    });

    // From the end, so that offsets hold. Of two edits at one place, the later ends up in front.
    edits.sort_by_key(|(at, _)| std::cmp::Reverse(*at));
    let (mut edited, mark) = (file.to_owned(), file.len() - text.len());
    edits
        .iter()
        .for_each(|(at, insert)| edited.insert_str(mark + at, insert));
    Ok(edited)
}

fn is(token: &TokenTree, text: &str) -> bool {
    !matches!(token, TokenTree::Group(_)) && token.to_string() == text
}

fn inside(token: &TokenTree) -> Option<Vec<TokenTree>> {
    match token {
        TokenTree::Group(group) => Some(group.stream().into_iter().collect()),
        _ => None,
    }
}

/// The brackets of the `vec!` that `fn migrations` ends in, if `block` is the `impl` that has it.
fn list(block: &TokenTree) -> Option<Group> {
    let items = inside(block)?;
    let start = items
        .windows(2)
        .position(|two| is(&two[0], "fn") && is(&two[1], "migrations"))?;
    // The first group holds the arguments, and the second is the body.
    match items[start..].iter().filter_map(inside).nth(1)?.as_slice() {
        [.., name, bang, TokenTree::Group(list)] if is(name, "vec") && is(bang, "!") => {
            Some(list.clone())
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn migrator(modules: &str, list: &str) -> String {
        format!(
            "{modules}\nimpl MigratorTrait for Migrator {{ fn migrations() -> V {{ vec![{list}] }} }}\n"
        )
    }

    #[test]
    fn the_entry_goes_last_and_comments_stay() {
        let new = "\n            Box::new(new::Migration),";
        for (list, after) in [
            ("", format!("{new}\n        ")),
            ("a(é)", format!("a(é),{new}\n        ")),
            ("\n  a(),\n", format!("\n  a(),{new}\n")),
            ("a() // ] é\n", format!("a(), // ] é{new}\n")),
        ] {
            let expected = migrator("mod a; // é\nmod new;\n// mod b;", &after);
            let file = migrator("mod a; // é\n// mod b;", list);
            assert_eq!(register(&file, "new").unwrap(), expected);
            let windows = |text: &str| format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
            assert_eq!(
                register(&windows(&file), "new").unwrap(),
                windows(&expected)
            );
        }
    }

    #[test]
    fn a_migrator_of_another_form_is_refused() {
        let built = "impl M for N { fn migrations() -> V { let mut all = vec![]; all } }";
        for file in ["", "fn (", built, &migrator("", "").repeat(2)] {
            assert!(register(file, "new").is_err(), "{file}");
        }
    }
}
