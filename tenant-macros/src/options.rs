//! Parses what is inside `#[tenant_scoped(..)]`.

use proc_macro2::TokenStream;
use syn::parse::Parser;
use syn::{LitStr, Result};

const VALID: &str = "`column`";

#[derive(Default)]
pub(crate) struct Options {
    /// The tenant column, where it is not the default.
    pub(crate) column: Option<LitStr>,
}

impl Options {
    pub(crate) fn parse(tokens: TokenStream) -> Result<Self> {
        let mut options = Self::default();
        let parser = syn::meta::parser(|meta| {
            if !meta.path.is_ident("column") {
                return Err(meta.error(format!("unknown option; the options are {VALID}")));
            }
            match options.column.replace(meta.value()?.parse()?) {
                Some(_) => Err(meta.error("`column` is given twice; remove one")),
                None => Ok(()),
            }
        });
        parser.parse2(tokens)?;
        Ok(options)
    }

    /// Whether the table has a tenant column of its own.
    pub(crate) fn has_column(&self) -> bool {
        true
    }

    /// The methods to call on the model's `Table`. `core` is the path of `tenant_core`.
    pub(crate) fn calls(&self, _core: &TokenStream) -> TokenStream {
        TokenStream::new()
    }
}
