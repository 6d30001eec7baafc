//! Merges: building segments again from their own text, without the deleted documents.

mod policy;
mod rebuild;
mod run;
