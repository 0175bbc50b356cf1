//! A scope as data. Queues hold this format across releases, so it may only grow.

use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};
use uuid::Uuid;

use crate::Scope;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Payload {
    tenant: Tenant,
    context: Vec<(String, String)>,
}

// There is no variant for system access: whoever can write to a queue must not gain it.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Tenant {
    Shared,
    Uuid(Uuid),
    Integer(i64),
    Text(String),
}

/// As `{"tenant": {"uuid": ".."}, "context": [["user_id", "7"]]}`. A system scope is refused.
impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.is_system() {
            let message = "a system scope cannot be stored: call `as_system` inside the job";
            return Err(ser::Error::custom(message));
        }
        let tenant = self.tenant_id().map_or(Tenant::Shared, |id| {
            let typed = id.as_uuid().map(Tenant::Uuid);
            let typed = typed.or_else(|| id.as_i64().map(Tenant::Integer));
            typed.unwrap_or_else(|| Tenant::Text(id.to_string()))
        });
        let owned = |(name, value): (&str, &str)| (name.to_owned(), value.to_owned());
        let context = self.context().map(owned).collect();
        Payload { tenant, context }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Scope {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Payload { tenant, context } = Payload::deserialize(deserializer)?;
        if context.len() > Self::MAX_CONTEXT {
            let expected = format!("at most {} context values", Self::MAX_CONTEXT);
            return Err(serde::de::Error::invalid_length(context.len(), &&*expected));
        }
        let scope = match tenant {
            Tenant::Shared => Self::shared(),
            Tenant::Uuid(id) => Self::tenant(id),
            Tenant::Integer(id) => Self::tenant(id),
            Tenant::Text(id) => Self::tenant(id),
        };
        let add = |scope: Self, (name, value): (String, String)| scope.with(name, value);
        Ok(context.into_iter().fold(scope, add))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stored_format_reads_and_writes_the_same() {
        for (scope, stored) in [
            (
                Scope::tenant(Uuid::from_u128(0xa)).with("user_id", 7),
                r#"{"tenant":{"uuid":"00000000-0000-0000-0000-00000000000a"},"context":[["user_id","7"]]}"#,
            ),
            (Scope::tenant(7), r#"{"tenant":{"integer":7},"context":[]}"#),
            (
                Scope::tenant("7"),
                r#"{"tenant":{"text":"7"},"context":[]}"#,
            ),
            (Scope::shared(), r#"{"tenant":"shared","context":[]}"#),
        ] {
            assert_eq!(serde_json::to_string(&scope).unwrap(), stored);
            assert_eq!(serde_json::from_str::<Scope>(stored).unwrap(), scope);
        }
    }

    #[test]
    fn a_payload_gives_no_system_access_and_no_default() {
        assert!(serde_json::to_string(&Scope::system()).is_err());
        for stored in [
            r#"{"tenant":"system","context":[]}"#,
            r#"{"context":[]}"#,
            "null",
        ] {
            assert!(serde_json::from_str::<Scope>(stored).is_err(), "{stored}");
        }
    }
}
