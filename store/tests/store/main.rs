//! Tests of the store through its API. Those that take a `Place` run twice: in a directory, and
//! against an S3 server on loopback.

/// Declares a test for each kind of place.
macro_rules! in_every_place {
    ($($test:ident),* $(,)?) => {
        mod directory {
            $(#[test] fn $test() { super::$test(crate::support::Place::directory) })*
        }
        #[cfg(feature = "aws")]
        mod s3 {
            $(#[test] fn $test() { super::$test(crate::support::Place::bucket) })*
        }
    };
}

#[cfg(feature = "aws")]
mod buckets;
mod cache;
mod damage;
mod faults;
mod formats;
mod lifecycle;
mod losses;
mod merges;
mod model;
mod pauses;
mod positions;
mod processes;
mod queries;
mod recovery;
mod self_indexes;
mod support;
mod sync_records;
mod withdrawn;
mod writes;
