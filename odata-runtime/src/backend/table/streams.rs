//! Streams in a store: pieces in the table `odata_streams`, so that none is ever whole in memory.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use uuid::Uuid;

use super::TableTransaction;
use crate::error::{ODataError, Result};
use crate::store::{Access, Lock, Row, Table};
use crate::support::sync::lock;
use crate::value::{ChunkReader, Stream, Value};

/// The size of every piece but the last. It is part of the storage format.
const PIECE: usize = 256 << 10;

fn key(id: Uuid, position: u64) -> Row {
    vec![Value::Guid(id), Value::Integer(position as i64)]
}

impl TableTransaction {
    fn streams(&self) -> Result<&Arc<Table>> {
        let unfit = || {
            ODataError::bad_request(
                "A stream can be stored only in a field that is declared as one",
            )
        };
        self.backend.layouts.streams.as_ref().ok_or_else(unfit)
    }

    pub(super) async fn upload(&self, streams: Vec<(Uuid, Stream)>) -> Result<()> {
        for (id, stream) in streams {
            let (mut chunks, mut buffer, mut position) = (stream.chunks(), Vec::new(), 0);
            loop {
                while buffer.len() < PIECE
                    && let Some(chunk) = chunks.try_next().await.map_err(ODataError::internal)?
                {
                    buffer.extend_from_slice(&chunk);
                }
                if buffer.is_empty() {
                    break;
                }
                let piece = Value::Binary(buffer.drain(..PIECE.min(buffer.len())).collect());
                let row = key(id, position).into_iter().chain([piece]).collect();
                self.transaction()
                    .await?
                    .insert(self.streams()?, vec![row])
                    .await?;
                position += 1;
            }
        }
        Ok(())
    }

    pub(super) async fn remove_orphans(&self) -> Result<()> {
        let orphans = std::mem::take(&mut *lock(&self.orphans));
        let keys: Vec<_> = orphans
            .into_iter()
            .flat_map(|(id, size)| {
                (0..size.div_ceil(PIECE as u64)).map(move |position| key(id, position))
            })
            .collect();
        if keys.is_empty() {
            Ok(())
        } else {
            self.transaction()
                .await?
                .delete(self.streams()?, keys)
                .await
        }
    }

    async fn piece(&self, id: Uuid, position: u64) -> Result<Bytes> {
        let (table, key) = (self.streams()?, key(id, position));
        let rows = self
            .select(
                &self
                    .backend
                    .among(table, &table.key, vec![key.clone()], Lock::None),
            )
            .await?;
        match rows
            .into_iter()
            .find(|row| row.iter().zip(&key).all(|(own, wanted)| own.equals(wanted)))
            .and_then(|mut row| row.pop())
        {
            Some(Value::Binary(bytes)) if !bytes.is_empty() => Ok(bytes.into_owned().into()),
            _ => Err(ODataError::internal(
                "the stream has been replaced while it was read",
            )),
        }
    }
}

impl ChunkReader for TableTransaction {
    /// A response is sent after its transaction, so each piece then has one of its own, and a slow client holds none.
    fn read(&self, id: Uuid, position: u64) -> BoxFuture<'_, std::io::Result<Bytes>> {
        Box::pin(async move {
            let piece = match self.ended.load(Ordering::Acquire) {
                true => {
                    Self::new(self.backend.clone(), Access::SINGLE_READ)
                        .piece(id, position)
                        .await
                }
                false => self.piece(id, position).await,
            };
            piece.map_err(std::io::Error::other)
        })
    }
}
