//! The real `topkd` binary, run as users and scripts run it.

mod calls;
mod cases;
mod damage;
mod durability;
mod exactness;
mod format;
mod limits;
mod queries;
mod served;
mod support;
mod terminal;
mod writes;
