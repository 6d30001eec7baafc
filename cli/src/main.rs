//! The `topkd` command.

mod args;
mod closed_pipe;
mod commands;
mod output;
mod patterns;
mod progress;
mod target;

use std::io;
use std::process::ExitCode;

use clap::Parser;
use topkd_input as input;

/// An error in the call itself, as opposed to one met while carrying it out.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

fn main() -> ExitCode {
    let arguments = args::Arguments::parse();
    survive_file_size_limit();
    target::use_credentials(arguments.credentials);
    let mut out = output::Output::new(arguments.json);
    // As for grep, status 1 means that nothing matched.
    let is_grep = matches!(arguments.command, args::Command::Grep(_));
    if arguments.command.is_only_for_its_output() && !out.is_terminal {
        closed_pipe::exit_when_closed();
    }
    let result = commands::run(arguments.command, &mut out);
    let finished = out.finish();
    match result.and_then(|status| Ok(finished.map(|()| status)?)) {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::say(&format!("error: {}{}", describe(&error), hint(&error)));
            ExitCode::from(if is_grep || is_usage(&error) { 2 } else { 1 })
        }
    }
}

/// The error and its causes on one line. The messages of the client and of the readers already
/// name their causes.
fn describe(error: &anyhow::Error) -> String {
    let mut messages = Vec::new();
    for cause in error.chain() {
        messages.push(cause.to_string());
        if cause.is::<topkd_client::Error>()
            || matches!(cause.downcast_ref(), Some(input::Error::Input { .. }))
        {
            break;
        }
    }
    messages.join(": ")
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}

fn hint(error: &anyhow::Error) -> &'static str {
    match error.downcast_ref::<topkd_client::Error>() {
        Some(error) if error.kind() == topkd_client::ErrorKind::Denied => {
            "; --token-file or TOPKD_TOKEN gives the token"
        }
        Some(error) if error.to_string().contains("UnknownIssuer") => {
            "; --ca-file names the certificate authority"
        }
        _ => "",
    }
}

fn is_usage(error: &anyhow::Error) -> bool {
    error.is::<Usage>() || matches!(error.downcast_ref(), Some(input::Error::Usage(_)))
}

/// With a handler for SIGXFSZ, a write past `ulimit -f` fails like one to a full disk, and is
/// cleaned up and reported. Without one it kills the process.
fn survive_file_size_limit() {
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
}
