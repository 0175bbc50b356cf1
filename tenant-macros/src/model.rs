//! What both ORMs' models have in common: attributes, a tenant field, and registration.

use heck::ToSnakeCase;
use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::ext::IdentExt;
use syn::{Attribute, Error, Field, Ident, ItemStruct, LitStr, Meta, Result, Type};

use crate::options::Options;

/// The tokens after `key =` in the ORM's own attribute, as in `#[diesel(key = ..)]`.
///
/// It skips whatever else is there, since judging that is the ORM's job.
pub(crate) fn attribute_value(attrs: &[Attribute], orm: &str, key: &str) -> Option<TokenStream> {
    let lists = attrs.iter().filter_map(|attr| match &attr.meta {
        Meta::List(list) if list.path.is_ident(orm) => Some(list.tokens.clone()),
        _ => None,
    });
    let is =
        |tree: &TokenTree, mark: char| matches!(tree, TokenTree::Punct(p) if p.as_char() == mark);
    lists.into_iter().find_map(|list| {
        let trees: Vec<TokenTree> = list.into_iter().collect();
        let mut entries = trees.split(|tree| is(tree, ','));
        entries.find_map(|entry| match entry {
            [TokenTree::Ident(name), equals, value @ ..] if name == key && is(equals, '=') => {
                Some(value.iter().cloned().collect())
            }
            _ => None,
        })
    })
}

/// The name after `key =` on a field, whether it is written as a string or bare.
pub(crate) fn field_name(field: &Field, orm: &str, key: &str) -> Option<String> {
    let value = attribute_value(&field.attrs, orm, key)?;
    let quoted = syn::parse2::<LitStr>(value.clone()).map(|name| name.value());
    let bare = |_| syn::parse2::<Ident>(value).map(|name| name.unraw().to_string());
    quoted.or_else(bare).ok()
}

/// The field that holds the tenant, and its name. `None` if the options say that there is none.
pub(crate) fn tenant_field<'a>(
    options: &Options,
    model: &'a ItemStruct,
    orm: &str,
) -> Result<Option<(&'a Field, &'a Ident)>> {
    if !options.has_column() {
        return Ok(None);
    }
    let column = options.column.as_ref();
    let wanted = column.map_or_else(|| "tenant_id".to_owned(), LitStr::value);
    let fields = || model.fields.iter();
    let fields = || fields().filter_map(|field| Some((field, field.ident.as_ref()?)));
    let renamed = |field: &Field| field_name(field, orm, "column_name");
    // The last covers `rename_all`, which spells a field's name in another case.
    let found = (fields().find(|(field, _)| renamed(field).as_ref() == Some(&wanted)))
        .or_else(|| fields().find(|(_, name)| name.unraw() == wanted))
        .or_else(|| fields().find(|(_, name)| name.unraw() == wanted.to_snake_case()));
    let Some((field, name)) = found else {
        let message = format!(
            "`{}` has no `{wanted}` column; add that field, or name the tenant's column with \
             `#[tenant_scoped(column = \"..\")]`",
            model.ident
        );
        return Err(Error::new(
            column.map_or(model.ident.span(), LitStr::span),
            message,
        ));
    };
    if is_option(&field.ty) {
        let message = format!(
            "`{name}` must not be an `Option`: a row with no tenant is hidden from every tenant; \
             make the column NOT NULL"
        );
        return Err(Error::new_spanned(&field.ty, message));
    }
    Ok(Some((field, name)))
}

fn is_option(ty: &Type) -> bool {
    match ty {
        Type::Group(group) => is_option(&group.elem),
        Type::Path(ty) => (ty.path.segments.last()).is_some_and(|last| last.ident == "Option"),
        _ => false,
    }
}

/// Implements `TenantScoped` for `marked`, and adds it to `TenantSchema::marked`.
pub(crate) fn declare(
    options: &Options,
    private: &TokenStream,
    marked: &TokenStream,
) -> TokenStream {
    let core = quote!(#private::core);
    let calls = options.calls(&core);
    quote! {
        #[automatically_derived]
        impl #core::schema::TenantScoped for #marked {
            fn table() -> #core::schema::Table {
                #private::table::<Self>() #calls
            }
        }

        #core::__private::inventory::submit! {
            #core::__private::Marked::new(<#marked as #core::schema::TenantScoped>::table)
        }
    }
}
