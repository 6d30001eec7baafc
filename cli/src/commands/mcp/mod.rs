//! `topkd mcp`: tools for a language model, by the Model Context Protocol on standard input and output.

mod page;
mod tools;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation,
    ListToolsResult, PaginatedRequestParams, ServerCapabilities, ServerConfig,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler, ServiceExt};
use serde_json::Value;
use tokio::sync::{Semaphore, oneshot};
use topkd_model::quoted;

use self::tools::Call;
use crate::Usage;
use crate::target::Address;

/// A call that takes longer is cancelled.
const DEADLINE: Duration = Duration::from_secs(60);
/// Further calls wait for one of these to end.
const CALLS_AT_ONCE: usize = 4;

struct Server {
    /// Each with the name by which a call chooses it.
    collections: Vec<(String, PathBuf)>,
    permits: Arc<Semaphore>,
}

pub fn mcp(targets: &[PathBuf]) -> Result<()> {
    let mut collections: Vec<(String, PathBuf)> = Vec::new();
    for target in targets {
        // A mistake in the configuration should show at once, and not in the model's first call.
        Address::parse(target)?.open()?.settings()?;
        let name = target.file_name().unwrap_or(target.as_os_str()).to_string_lossy().into_owned();
        if collections.iter().any(|(other, _)| *other == name) {
            bail!(Usage(format!("two collections are named {}; rename one", quoted(&name))));
        }
        collections.push((name, target.clone()));
    }
    let server = Server { collections, permits: Arc::new(Semaphore::new(CALLS_AT_ONCE)) };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let served = runtime.block_on(async {
        server.serve(rmcp::transport::stdio()).await?.waiting().await?;
        Ok(())
    });
    // With the client gone, no call is worth waiting for.
    runtime.shutdown_background();
    served
}

impl Server {
    fn names(&self) -> Vec<&str> {
        self.collections.iter().map(|(name, _)| name.as_str()).collect()
    }

    fn target(&self, name: Option<Value>) -> Result<PathBuf> {
        let chosen = match (name.filter(|name| !name.is_null()), self.collections.as_slice()) {
            (None, [only]) => Some(only),
            (None, _) => None,
            (Some(name), all) => all.iter().find(|(other, _)| name == other.as_str()),
        };
        let unknown = || anyhow!("`collection` must be one of: {}", self.names().join(", "));
        chosen.map(|(_, target)| target.clone()).ok_or_else(unknown)
    }

    /// Each call opens its collection anew, and so sees what a `sync --watch` has written meanwhile.
    /// Dropping the future cancels the query.
    async fn answer(&self, target: PathBuf, call: Call) -> Result<String> {
        let permit = Arc::clone(&self.permits).acquire_owned().await?;
        let (send_guard, guard) = oneshot::channel();
        let (send_answer, answer) = oneshot::channel();
        // A thread of its own, since a remote target runs a runtime.
        std::thread::Builder::new().spawn(move || {
            let run = || {
                let target = Address::parse(&target)?.open()?;
                let (searcher, cancel_on_drop) = target.cancellable_searcher()?;
                let _ = send_guard.send(cancel_on_drop);
                call.run(&*target, &*searcher)
            };
            let _ = send_answer.send(run());
            drop(permit);
        })?;
        let _cancel_on_drop = guard.await;
        answer.await?
    }
}

impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        let instructions = format!(
            "Exact search over indexed files, which only reads. `search` ranks files by how often \
             they match, `grep` lists matching lines, `count` gives totals, and `get` reads a file. \
             Collections: {}.",
            self.names().join(", ")
        );
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("topkd", env!("CARGO_PKG_VERSION")))
            .with_instructions(instructions)
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        Ok(ListToolsResult::with_all_items(tools::describe_all(&self.names())))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let mut arguments = request.arguments.unwrap_or_default();
        let target = self.target(arguments.remove("collection"));
        let Some(call) = Call::parse(&request.name, arguments) else {
            let message = format!("there is no tool {}", quoted(&request.name));
            return Err(ErrorData::invalid_params(message, None));
        };
        let answer = tokio::select! {
            answer = async { self.answer(target?, call?).await } => answer,
            () = context.ct.cancelled() => Err(anyhow!("the call was cancelled")),
            () = tokio::time::sleep(DEADLINE) => {
                Err(anyhow!("no answer in {} s; narrow the search", DEADLINE.as_secs()))
            }
        };
        // The model reads an error in a result, and can mend its call. It would not see a protocol error.
        Ok(match answer {
            Ok(text) => CallToolResult::success(vec![ContentBlock::text(text)]),
            Err(error) => CallToolResult::error(vec![ContentBlock::text(page::brief(&error))]),
        }
        .into())
    }
}
