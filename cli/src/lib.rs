//! Internal to the `topkd` command. Nothing here is a stable interface.

#[doc(hidden)]
pub mod input;
