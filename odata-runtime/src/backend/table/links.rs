//! Reads and writes the links of a relationship as the rows of its link table.

use std::sync::Arc;

use super::decode::{Decoder, parse_json_cell};
use super::encode::{Encoder, json_cell, scalar_cell};
use super::layout::LinkLayout;
use super::queries::key_cells;
use super::{TableBackend, TableTransaction, wrong_store};
use crate::backend::LinkPairs;
use crate::backend::contract::{Link, LinkFilter};
use crate::error::{ODataError, Result};
use crate::model::Direction;
use crate::model::{LinkTableId, ValueKind};
use crate::store::{Batchable, Lock, Row, Type};
use crate::value::{Key, Value};

impl TableTransaction {
    /// The links that the filter asks for. A store that cannot filter gives all links.
    pub(super) async fn read_links(
        self: &Arc<Self>,
        id: LinkTableId,
        filter: LinkFilter<'_>,
    ) -> Result<LinkPairs> {
        let backend = &self.backend;
        let layout = backend.link_layout(id)?;
        let query = match filter {
            LinkFilter::From(direction, starts) => {
                let columns = layout.start_columns(direction);
                let values: Vec<Row> = starts
                    .iter()
                    .filter_map(|start| backend.start_cells(layout, direction, start))
                    .collect();
                // No row can have the address of a contained entity where the sources are keys.
                if values.is_empty() {
                    return Ok(LinkPairs::default());
                }
                backend.query_by_values(&layout.table, columns, values, Lock::None)
            }
            LinkFilter::All => backend.query_all(&layout.table, Lock::None),
        };
        let mut links = LinkPairs::default();
        for row in self.select(&query).await? {
            links.add(self.decode_link(layout, row)?);
        }
        Ok(links)
    }

    fn decode_link(self: &Arc<Self>, layout: &LinkLayout, mut row: Row) -> Result<Link> {
        let target = row.split_off(layout.source_width.min(row.len()));
        let source = match row.first() {
            Some(address) if layout.source_is_address => {
                let decoder = Decoder {
                    model: &self.backend.model,
                    chunk_reader: &self.chunk_reader(),
                };
                parse_json_cell(address)
                    .and_then(|json| decoder.decode_value(&json, ValueKind::Untyped))
                    .map_err(ODataError::internal)?
                    .into_members()
            }
            _ => row,
        };
        Ok(Link {
            source: Key::new(source),
            target: Key::new(target),
        })
    }

    pub(super) async fn insert_link(&self, id: LinkTableId, link: &Link) -> Result<()> {
        let layout = self.backend.link_layout(id)?;
        let row = self.backend.link_row(layout, link)?;
        if self.is_in_bulk() {
            return Box::pin(self.queue_link(id, link, row, Batchable::Inserts)).await;
        }
        let insert = self
            .store_transaction()
            .await?
            .insert(&layout.table, vec![row]);
        self.traced("insert", &layout.table, insert).await
    }

    pub(super) async fn delete_links(&self, id: LinkTableId, links: &[Link]) -> Result<()> {
        let layout = self.backend.link_layout(id)?;
        // The key of a link table is the whole row.
        let keys: Vec<Row> = links
            .iter()
            .map(|link| self.backend.link_row(layout, link))
            .collect::<Result<_>>()?;
        if self.is_in_bulk() {
            for (link, key) in links.iter().zip(keys) {
                Box::pin(self.queue_link(id, link, key, Batchable::Deletes)).await?;
            }
            return Ok(());
        }
        let delete = self.store_transaction().await?.delete(&layout.table, keys);
        self.traced("delete", &layout.table, delete).await
    }
}

impl TableBackend {
    fn link_layout(&self, id: LinkTableId) -> Result<&LinkLayout> {
        self.layouts.links.get(&id).ok_or_else(wrong_store)
    }

    fn link_row(&self, layout: &LinkLayout, link: &Link) -> Result<Row> {
        let source = self.start_cells(layout, Direction::Forward, &link.source);
        let target = self.start_cells(layout, Direction::Backward, &link.target);
        match (source, target) {
            (Some(source), Some(target)) => Ok([source, target].concat()),
            _ => Err(ODataError::internal("a link has a wrong key")),
        }
    }

    /// The values of the columns for the end from which links are followed in this direction, or
    /// `None` if no row can have this key at that end.
    fn start_cells(&self, layout: &LinkLayout, direction: Direction, start: &Key) -> Option<Row> {
        if layout.source_is_address && direction == Direction::Forward {
            Some(vec![self.address_cell(start)])
        } else {
            key_cells(start, layout.start_columns(direction))
        }
    }

    /// The address of a source as a JSON array. Its parts are normalized, so that equal addresses
    /// have the same text.
    fn address_cell(&self, address: &Key) -> Value<'static> {
        let normalize = |part| match part {
            Value::Decimal(number) => Value::Decimal(number.normalize()),
            part => scalar_cell(part, Type::Json),
        };
        let parts = Value::Collection(address.parts().into_iter().map(normalize).collect());
        let json = Encoder::for_stored_values(&self.model).encode_value(&parts, ValueKind::Untyped);
        json_cell(&json)
    }
}
