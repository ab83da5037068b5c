//! Answers a request for a whole collection as CSV.

use futures_util::future::BoxFuture;
use tokio::sync::SemaphorePermit;

use super::body::BodyWriter;
use crate::engine::{Reader, ResolvedPath, ResultNode, Session, Sink};
use crate::error::{Code, Result};
use crate::format::csv::{CONTENT_TYPE, CsvWriter};
use crate::format::escape;
use crate::plan::{PathSuffix, ReadPlan, Resource};
use crate::protocol::Response;
use crate::protocol::exchange::Exchange;
use crate::support::limits::Limit;

/// An export that has its turn.
pub(in crate::protocol) struct Export<'a> {
    exchange: &'a Exchange<'a>,
    file_name: String,
    _turn: SemaphorePermit<'a>,
}

/// Writes each batch of a result as lines.
struct CsvSink<'a> {
    csv: CsvWriter<'a>,
    body: BodyWriter<'a>,
    row_count: usize,
    row_limit: Limit,
}

impl<'a> Export<'a> {
    /// Whether a request asks for CSV, and the resource can be had as CSV.
    pub(in crate::protocol) fn is_asked_for(
        exchange: &Exchange<'_>,
        resource: &Resource,
    ) -> Result<bool> {
        Ok(resource.result_type().is_list()
            && matches!(
                resource.suffix,
                PathSuffix::Itself | PathSuffix::EachFunction(_)
            )
            && exchange.engine().limits.export_rows.value > 0
            && exchange.accepted_formats()?.prefers_csv())
    }

    /// Takes the paging out of a plan, and waits until fewer exports run than the limit allows.
    pub(in crate::protocol) async fn prepare(
        exchange: &'a Exchange<'a>,
        resource: &Resource,
        plan: &mut ReadPlan,
    ) -> Result<Self> {
        let options = &exchange.url.options;
        let token = ["$skiptoken", "$deltatoken"]
            .into_iter()
            .find(|name| options.get(name).is_some());
        if let Some(option) = token.or(plan.query.count.then_some("$count")) {
            let message = format!("{option} does not apply to CSV, which has the whole result");
            return Err(Code::InvalidQueryOption.error(message));
        }
        if plan.projection.inlines_streams() {
            return Err(
                Code::NotAcceptable.error("Only JSON can have the content of a stream inline")
            );
        }
        plan.query.page_size = None;
        plan.projection = plan.projection.unpaged();

        let limits = &exchange.engine().limits;
        let turn = exchange.endpoint.exports.acquire();
        let Ok(Ok(turn)) = tokio::time::timeout(limits.memory_time, turn).await else {
            let message = format!(
                "The exports that are running have reached the limit exports of {}",
                limits.exports
            );
            return Err(Code::Unavailable
                .error(message)
                .with_header("Retry-After", "5"));
        };
        Ok(Self {
            exchange,
            file_name: escape(exchange.resource_name(resource)),
            _turn: turn,
        })
    }

    /// Runs the query, and writes its result.
    pub(in crate::protocol) async fn run(
        &self,
        session: &Session,
        resolved: &ResolvedPath,
        plan: &ReadPlan,
    ) -> Result<Response> {
        let exchange = self.exchange;
        let limits = &exchange.engine().limits;
        let disposition = format!("attachment; filename*=UTF-8''{}.csv", self.file_name);
        let head = Response::new(200)
            .with_header("Content-Type", CONTENT_TYPE)
            .with_header("Content-Disposition", disposition);
        let mut sink = CsvSink {
            csv: CsvWriter::new(exchange.links(), limits, plan)?,
            body: BodyWriter::new(exchange, head),
            row_count: 0,
            row_limit: limits.export_rows,
        };
        sink.body.write(sink.csv.header().into()).await?;
        let outcome = Reader::new(session).export(resolved, plan, &mut sink).await;
        sink.body.finish(outcome).await
    }
}

impl Sink<ResultNode> for CsvSink<'_> {
    fn accept(&mut self, nodes: Vec<ResultNode>) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            self.row_count += nodes.len();
            self.row_limit
                .check(self.row_count, "The number of rows in the export")?;
            let mut lines = Vec::new();
            self.csv.write_lines(&nodes, &mut lines);
            drop(nodes);
            self.body.write(lines.into()).await
        })
    }
}
