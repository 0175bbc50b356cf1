use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::{Error, Ident, ItemStruct, Result};

use crate::model;
use crate::options::Options;

const ORM: &str = "diesel";

pub(crate) fn expand(options: Result<Options>, item: &ItemStruct) -> Result<TokenStream> {
    let options = options?;
    if !item.generics.params.is_empty() {
        let message = "`#[tenant_scoped]` goes on a struct without generics; one marked struct for \
                       each table is enough";
        return Err(Error::new_spanned(&item.generics, message));
    }
    let table = model::attribute_value(&item.attrs, ORM, "table_name").ok_or_else(|| {
        let message = "`#[tenant_scoped]` needs the table; add `#[diesel(table_name = ..)]`";
        Error::new(item.ident.span(), message)
    })?;
    let private = quote!(::tenant_diesel::__private);
    let column = match model::tenant_field(&options, item, ORM)? {
        Some((field, name)) => {
            let mut column: Ident = match model::field_name(field, ORM, "column_name") {
                Some(renamed) => syn::parse_str(&format!("r#{renamed}"))?,
                None => name.clone(),
            };
            column.set_span(name.span());
            quote_spanned!(name.span()=> ::tenant_diesel::__private::column::<#table::#column>())
        }
        None => quote!(::core::option::Option::None),
    };
    let name = item.ident.to_token_stream();
    let declaration = model::declare(&options, &private, &name);
    Ok(quote! {
        #[automatically_derived]
        impl ::tenant_diesel::TenantModel for #name {
            type Table = #table::table;

            fn tenant_column() -> ::core::option::Option<(&'static str, ::tenant_diesel::IdType)> {
                #column
            }
        }

        #declaration
    })
}
