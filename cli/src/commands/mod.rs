//! One function for each command.

mod bench;
mod documents;
mod explain;
mod grep;
mod hints;
mod hits;
mod index;
mod intake;
mod manage;
mod mcp;
mod plain;
mod query;
mod recover;
mod serve;
mod stats;
mod status;
mod sync;

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use clap::CommandFactory;

use crate::args::{Arguments, Command, TargetOnly};
use crate::output::Output;
use crate::target::{Address, Target};

pub fn run(command: Command, out: &mut Output) -> Result<ExitCode> {
    let done = match command {
        Command::Grep(args) => {
            return Ok(if grep::grep(&args, out)? { ExitCode::SUCCESS } else { ExitCode::from(1) });
        }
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
        Command::Mcp { targets } => mcp::mcp(&targets),
        Command::Serve(args) => serve::serve(args),
        Command::Completions { shell } => {
            // The generator panics when a write fails, so it gets a buffer.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "topkd", &mut script);
            Ok(out.write_all(&script)?)
        }
    };
    done.map(|()| ExitCode::SUCCESS)
}

impl TargetOnly {
    fn open(&self) -> Result<Box<dyn Target>> {
        Address::parse(&self.target)?.open()
    }
}
