//! The options that have options of their own: `policy(..)` and `through(..)`.

use proc_macro2::TokenStream;
use quote::quote;
use syn::meta::ParseNestedMeta;
use syn::{Error, LitBool, LitStr, Result, Token};

use crate::options::{name, once, text, texts, unknown};

#[derive(Default)]
pub(crate) struct Policy {
    name: Option<LitStr>,
    restrictive: Option<bool>,
    commands: Option<Vec<TokenStream>>,
    using: Option<LitStr>,
    check: Option<LitStr>,
}

impl Policy {
    pub(crate) fn parse(option: &ParseNestedMeta<'_>) -> Result<Self> {
        let mut policy = Self::default();
        option.parse_nested_meta(|meta| match name(&meta).as_str() {
            "name" => text(&meta, &mut policy.name),
            "using" => text(&meta, &mut policy.using),
            "check" => text(&meta, &mut policy.check),
            "commands" => once(&meta, &mut policy.commands, commands),
            "restrictive" => once(&meta, &mut policy.restrictive, switch),
            _ => Err(unknown(
                &meta,
                "`name`, `using`, `check`, `commands` and `restrictive`",
            )),
        })?;
        if policy.name.is_none() || (policy.using.is_none() && policy.check.is_none()) {
            return Err(option.error("a policy needs a `name`, and `using` or `check`"));
        }
        Ok(policy)
    }

    pub(crate) fn value(&self, core: &TokenStream) -> TokenStream {
        let kind = match self.restrictive {
            Some(true) => quote!(restrictive),
            _ => quote!(permissive),
        };
        let (name, commands) = (&self.name, self.commands.iter().flatten());
        let (using, check) = (self.using.iter(), self.check.iter());
        quote! {
            #core::schema::Policy::#kind(#name)
                #(.command(#core::schema::Command::#commands))*
                #(.using(#using))*
                #(.check(#check))*
        }
    }
}

/// Alone, or with `= true` or `= false` as in tenant.toml.
fn switch(meta: &ParseNestedMeta<'_>) -> Result<bool> {
    Ok(!meta.input.peek(Token![=]) || meta.value()?.parse::<LitBool>()?.value)
}

fn commands(meta: &ParseNestedMeta<'_>) -> Result<Vec<TokenStream>> {
    let variant = |word: &LitStr| match word.value().as_str() {
        "select" => Ok(quote!(Select)),
        "insert" => Ok(quote!(Insert)),
        "update" => Ok(quote!(Update)),
        "delete" => Ok(quote!(Delete)),
        _ => Err(Error::new(
            word.span(),
            r#"unknown command; the commands are "select", "insert", "update" and "delete""#,
        )),
    };
    match texts(meta)?.as_slice() {
        [] => Err(meta.error("`commands` is empty; name some, or remove it for all")),
        words => words.iter().map(variant).collect(),
    }
}

#[derive(Default)]
pub(crate) struct Through {
    table: Option<LitStr>,
    key: Option<LitStr>,
    schema: Option<LitStr>,
    references: Option<LitStr>,
}

impl Through {
    pub(crate) fn parse(option: &ParseNestedMeta<'_>) -> Result<Self> {
        let mut through = Self::default();
        option.parse_nested_meta(|meta| match name(&meta).as_str() {
            "table" => text(&meta, &mut through.table),
            "key" => text(&meta, &mut through.key),
            "schema" => text(&meta, &mut through.schema),
            "references" => text(&meta, &mut through.references),
            _ => Err(unknown(&meta, "`table`, `key`, `schema` and `references`")),
        })?;
        if through.table.is_none() || through.key.is_none() {
            return Err(option.error(r#"write it as `through(table = "tasks", key = "task_id")`"#));
        }
        Ok(through)
    }

    pub(crate) fn value(&self, core: &TokenStream) -> TokenStream {
        let (table, key) = (&self.table, &self.key);
        let (schema, references) = (self.schema.iter(), self.references.iter());
        quote!(#core::schema::Parent::new(#table, #key) #(.schema(#schema))* #(.references(#references))*)
    }
}
