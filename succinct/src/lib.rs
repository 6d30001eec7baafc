//! Internal to topkd.
