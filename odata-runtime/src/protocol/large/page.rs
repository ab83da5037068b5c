//! Sends a large page of a collection while it is written.
//!
//! The writers of the formats cannot wait. So each part of the page is written as a document of its
//! own, and only the first part's start and the last part's end are sent around the members.

use bytes::Bytes;

use super::body::BodyWriter;
use crate::engine::{ResolvedPath, ResultSet};
use crate::error::{ODataError, Result};
use crate::format::{Style, Syntax};
use crate::plan::{ReadPlan, Resource};
use crate::protocol::Response;
use crate::protocol::exchange::Exchange;
use crate::protocol::render::{Renderer, ResponseContent};

/// A part should take about this many bytes.
const PART_SIZE: usize = 256 << 10;

/// A page that has been read, and has yet to be written.
pub(in crate::protocol) struct LargePage {
    /// The status and the headers.
    pub(in crate::protocol) head: Response,
    pub(in crate::protocol) resolved: ResolvedPath,
    pub(in crate::protocol) results: ResultSet,
}

impl LargePage {
    pub(in crate::protocol) async fn send(
        self,
        exchange: &Exchange<'_>,
        resource: &Resource,
        plan: &ReadPlan,
        style: &Style,
    ) -> Result<Response> {
        let renderer = Renderer::new(exchange, resource);
        let content = ResponseContent {
            resolved: &self.resolved,
            plan,
            results: &self.results,
            style,
        };
        let mut body = BodyWriter::new(exchange, self.head);
        let outcome = write_parts(exchange, renderer, content, &mut body).await;
        body.finish(outcome).await
    }
}

async fn write_parts(
    exchange: &Exchange<'_>,
    renderer: Renderer<'_>,
    content: ResponseContent<'_>,
    body: &mut BodyWriter<'_>,
) -> Result<()> {
    let separator = match content.style.syntax {
        Syntax::Xml(_) => "",
        Syntax::Json | Syntax::Light | Syntax::Verbose => ",",
    };
    let node_count = content.results.nodes.len();
    let mut start = 0;
    let mut part_length = 1;
    while start < node_count {
        exchange.batch.deadline.checkpoint().await?;
        let end = node_count.min(start + part_length);
        let written = renderer.write_part(content, start..end)?;
        let no_members = || ODataError::internal("a part of a page has no members");
        let members = written.members.ok_or_else(no_members)?;
        let bytes = Bytes::from(written.bytes);
        part_length = (PART_SIZE * (end - start) / members.len().max(1)).clamp(1, 4 * part_length);

        let first_byte = if start == 0 { 0 } else { members.start };
        if end == node_count {
            body.write(bytes.slice(first_byte..)).await?;
        } else {
            body.write(bytes.slice(first_byte..members.end)).await?;
            body.write(Bytes::from_static(separator.as_bytes())).await?;
        }
        start = end;
    }
    Ok(())
}
