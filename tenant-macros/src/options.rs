//! Parses what is inside `#[tenant_scoped(..)]`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::meta::ParseNestedMeta;
use syn::parse::{Parse, Parser};
use syn::{LitStr, Result, Token};

use crate::policy::{Policy, Through};

const VALID: &str = "`column`, `through`, `policy`, `soft_delete`, `read_only_when`, `global_keys` \
                     and `backfill`";

#[derive(Default)]
pub(crate) struct Options {
    /// The tenant column, where it is not the default.
    pub(crate) column: Option<LitStr>,
    through: Option<Through>,
    policies: Vec<Policy>,
    soft_delete: Option<LitStr>,
    read_only_when: Option<LitStr>,
    global_keys: Option<Vec<LitStr>>,
    backfill: Option<LitStr>,
}

impl Options {
    pub(crate) fn parse(tokens: TokenStream) -> Result<Self> {
        let mut options = Self::default();
        let parser = syn::meta::parser(|meta| match name(&meta).as_str() {
            "column" => text(&meta, &mut options.column),
            "soft_delete" => text(&meta, &mut options.soft_delete),
            "read_only_when" => text(&meta, &mut options.read_only_when),
            "backfill" => text(&meta, &mut options.backfill),
            "global_keys" => once(&meta, &mut options.global_keys, texts),
            "through" => once(&meta, &mut options.through, Through::parse),
            "policy" => Policy::parse(&meta).map(|policy| options.policies.push(policy)),
            _ => Err(unknown(&meta, VALID)),
        });
        parser.parse2(tokens)?;
        match options.column.as_ref().or(options.backfill.as_ref()) {
            Some(value) if options.through.is_some() => Err(syn::Error::new(
                value.span(),
                "with `through` the table has no tenant column; remove this or `through`",
            )),
            _ => Ok(options),
        }
    }

    /// Whether the table has a tenant column of its own.
    pub(crate) fn has_column(&self) -> bool {
        self.through.is_none()
    }

    /// The methods to call on the model's `Table`. `core` is the path of `tenant_core`.
    pub(crate) fn calls(&self, core: &TokenStream) -> TokenStream {
        let parent = self.through.iter().map(|through| through.value(core));
        let policies = self.policies.iter().map(|policy| policy.value(core));
        let (soft_delete, read_only) = (self.soft_delete.iter(), self.read_only_when.iter());
        let (global_keys, backfill) = (self.global_keys.iter().flatten(), self.backfill.iter());
        quote! {
            #(.through(#parent))*
            #(.policy(#policies))*
            #(.soft_delete(#soft_delete))*
            #(.read_only_when(#read_only))*
            #(.global_key(#global_keys))*
            #(.backfill(#backfill))*
        }
    }
}

pub(crate) fn name(meta: &ParseNestedMeta<'_>) -> String {
    meta.path
        .get_ident()
        .map(ToString::to_string)
        .unwrap_or_default()
}

pub(crate) fn unknown(meta: &ParseNestedMeta<'_>, valid: &str) -> syn::Error {
    meta.error(format!("unknown option; the options are {valid}"))
}

/// Fills `slot`, which an earlier option of the same name must not have.
pub(crate) fn once<T>(
    meta: &ParseNestedMeta<'_>,
    slot: &mut Option<T>,
    parse: impl FnOnce(&ParseNestedMeta<'_>) -> Result<T>,
) -> Result<()> {
    match slot.replace(parse(meta)?) {
        Some(_) => Err(meta.error(format!("`{}` is given twice; remove one", name(meta)))),
        None => Ok(()),
    }
}

/// `= ".."`
pub(crate) fn text(meta: &ParseNestedMeta<'_>, slot: &mut Option<LitStr>) -> Result<()> {
    once(meta, slot, |meta| meta.value()?.parse())
}

/// `= ["..", ".."]`
pub(crate) fn texts(meta: &ParseNestedMeta<'_>) -> Result<Vec<LitStr>> {
    let value = meta.value()?;
    let list;
    syn::bracketed!(list in value);
    Ok(list
        .parse_terminated(<LitStr as Parse>::parse, Token![,])?
        .into_iter()
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_mistake_is_named_with_its_cure() {
        for (options, cause) in [
            (
                r#"soft_delete = "a", soft_delete = "b""#,
                "`soft_delete` is given twice",
            ),
            (
                r#"policy(name = "p")"#,
                "needs a `name`, and `using` or `check`",
            ),
            (
                r#"policy(name = "p", when = "x")"#,
                "the options are `name`, `using`",
            ),
            (
                r#"policy(name = "p", using = "x", commands = ["read"])"#,
                "unknown command",
            ),
            (
                r#"policy(name = "p", using = "x", commands = [])"#,
                "`commands` is empty",
            ),
            (r#"through(table = "t")"#, "write it as `through("),
            (
                r#"column = "c", through(table = "t", key = "k")"#,
                "has no tenant column",
            ),
        ] {
            let error = Options::parse(options.parse().unwrap())
                .err()
                .unwrap()
                .to_string();
            assert!(error.contains(cause), "{options}: {error}");
        }
    }
}
