//! The one JSON form of the model, which the command, HTTP and the OpenAPI description share.
//!
//! Most types derive theirs. This module has those whose JSON differs from their fields, and the
//! answers. Where the command and HTTP were released with different keys, both stand side by side
//! in `reports.rs`.

mod answers;
mod bytes;
mod grep;
mod reports;

pub use answers::{Counted, Found, LeftOut};
pub use bytes::{Pattern, PatternList};
pub use grep::Explained;
pub use reports::{
    CommandCompacted, CommandIndexed, CommandStats, Deleted, Dropped, WithCheckpoint,
};

/// Gives `$model` the JSON and the schema of `$form`, which is made from a reference to it.
macro_rules! serialize_as {
    ($name:literal, $model:ty, $form:ident $(, $($generics:tt)*)?) => {
        impl$(<$($generics)*>)? serde::Serialize for $model {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                $form::of(self).serialize(serializer)
            }
        }

        impl$(<$($generics)*>)? schemars::JsonSchema for $model {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                $name.into()
            }

            fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                $form::json_schema(generator)
            }
        }
    };
}
use serialize_as;
