//! The real `topkd` binary, run as users and scripts run it.

mod calls;
mod cases;
mod damage;
mod durability;
mod exactness;
mod expressions;
mod format;
mod limits;
mod queries;
mod ripgrep;
mod served;
mod support;
mod sync;
mod sync_watch;
mod terminal;
mod writes;
