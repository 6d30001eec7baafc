//! One function for each command.

mod bench;
mod documents;
mod hits;
mod index;
mod intake;
mod manage;
mod plain;
mod query;
mod recover;
mod serve;
mod stats;
mod status;
mod sync;

use std::io::Write;

use anyhow::Result;
use clap::CommandFactory;

use crate::args::{Arguments, Command, TargetOnly};
use crate::output::Output;
use crate::target::{Address, Target};

pub fn run(command: Command, out: &mut Output) -> Result<()> {
    match command {
        Command::Index(args) => index::index(&args, out),
        Command::Sync(args) => sync::sync(&args, out),
        Command::Search(args) => query::search(&args, out),
        Command::Count(args) => query::count(&args, out),
        Command::List(args) => query::list(&args, out),
        Command::Get(args) => documents::get(&args, out),
        Command::Delete(args) => documents::delete(&args, out),
        Command::Export(args) => documents::export(&args, out),
        Command::Stats(args) => stats::stats(&args, out),
        Command::Verify(args) => manage::verify(&args, out),
        Command::Compact(args) => manage::compact(&args, out),
        Command::Recover(args) => recover::recover(&args, out),
        Command::Bench(args) => bench::bench(&args, out),
        Command::Drop(args) => manage::drop_collection(&args, out),
        Command::Collections(args) => manage::collections(&args, out),
        Command::Status(args) => status::status(&args, out),
        Command::Serve(args) => serve::serve(args),
        Command::Completions { shell } => {
            // The generator panics when a write fails, so it gets a buffer.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "topkd", &mut script);
            Ok(out.write_all(&script)?)
        }
    }
}

impl TargetOnly {
    fn open(&self) -> Result<Box<dyn Target>> {
        Address::parse(&self.target)?.open()
    }
}
