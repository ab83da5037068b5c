//! The value of a stream property or a media entity.

use std::io;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use tempfile::TempPath;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use uuid::Uuid;

use super::digest::Digest;

/// The most that an upload keeps in memory, and the size of the pieces in which a file is read.
const CHUNK: usize = 64 << 10;

/// The content of a stream property (`Edm.Stream`), or of a media entity if the field is marked `#[odata(media)]`.
///
/// Cloning it does not copy the content. An upload of more than 64 KiB is kept in a temporary file, which goes when the
/// last clone does. The default is a stream to which nothing has been written.
#[derive(Clone, Debug, Default)]
pub struct Stream(Option<Arc<Content>>);

#[derive(Debug)]
struct Content {
    content_type: String,
    size: u64,
    /// The digest of the media type and the bytes.
    tag: String,
    data: Data,
}

#[derive(Debug)]
enum Data {
    Memory(Bytes),
    File(TempPath),
    Stored(Uuid, Arc<dyn Chunks>),
}

/// Reads the pieces of the streams that a store keeps.
pub(crate) trait Chunks: Send + Sync {
    fn read(&self, id: Uuid, position: u64) -> BoxFuture<'_, io::Result<Bytes>>;
}

impl std::fmt::Debug for dyn Chunks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a store")
    }
}

fn digest_for(content_type: &str) -> Digest {
    let mut digest = Digest::default();
    digest.add(content_type.as_bytes());
    digest.add(b"\n");
    digest
}

impl Stream {
    /// A stream with this media type and content.
    pub fn new(content_type: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        let (content_type, bytes) = (content_type.into(), bytes.into());
        let mut digest = digest_for(&content_type);
        digest.add(&bytes);
        Self(Some(Arc::new(Content {
            content_type,
            size: bytes.len() as u64,
            tag: digest.finish(),
            data: Data::Memory(bytes.into()),
        })))
    }

    /// A stream with the content that arrives in these pieces, which is never all in memory.
    ///
    /// # Errors
    ///
    /// When a piece is an error, or the temporary file cannot be written.
    pub async fn from_chunks<E: From<io::Error>>(
        content_type: impl Into<String>,
        chunks: impl futures_util::Stream<Item = Result<Bytes, E>>,
    ) -> Result<Self, E> {
        let content_type = content_type.into();
        let mut chunks = std::pin::pin!(chunks);
        let mut start = Vec::new();
        while start.len() <= CHUNK {
            match chunks.try_next().await? {
                Some(chunk) => start.extend(chunk),
                None => return Ok(Self::new(content_type, start)),
            }
        }
        let (file, path) = tempfile::Builder::new()
            .prefix("odata-stream-")
            .tempfile()?
            .into_parts();
        let mut file = tokio::fs::File::from_std(file);
        let (mut digest, mut size, mut next) =
            (digest_for(&content_type), 0, Some(Bytes::from(start)));
        while let Some(chunk) = next {
            digest.add(&chunk);
            size += chunk.len() as u64;
            file.write_all(&chunk).await?;
            next = chunks.try_next().await?;
        }
        file.flush().await?;
        Ok(Self(Some(Arc::new(Content {
            content_type,
            size,
            tag: digest.finish(),
            data: Data::File(path),
        }))))
    }

    /// The media type, unless nothing has been written.
    pub fn content_type(&self) -> Option<&str> {
        self.0.as_ref().map(|content| content.content_type.as_str())
    }

    /// The length in bytes.
    pub fn size(&self) -> u64 {
        self.0.as_ref().map_or(0, |content| content.size)
    }

    /// The content, piece by piece.
    pub fn chunks(&self) -> BoxStream<'static, io::Result<Bytes>> {
        if let Some(bytes) = self.in_memory() {
            return stream::iter([Ok(bytes)]).boxed();
        }
        if let Some(Data::Stored(id, chunks)) = self.0.as_ref().map(|content| &content.data) {
            let (id, chunks) = (*id, chunks.clone());
            let read = move |(position, left): (u64, u64)| {
                let chunks = chunks.clone();
                async move {
                    if left == 0 {
                        return Ok(None);
                    }
                    let chunk = chunks.read(id, position).await?;
                    let left = left.saturating_sub(chunk.len() as u64);
                    Ok(Some((chunk, (position + 1, left))))
                }
            };
            return stream::try_unfold((0, self.size()), read).boxed();
        }
        let read = |(stream, file): (Self, Option<tokio::fs::File>)| async move {
            let mut file = match (file, stream.0.as_ref().map(|content| &content.data)) {
                (Some(file), _) => file,
                (None, Some(Data::File(path))) => tokio::fs::File::open(path).await?,
                (None, _) => return Ok(None),
            };
            let mut chunk = BytesMut::with_capacity(CHUNK);
            let length = file.read_buf(&mut chunk).await?;
            Ok((length > 0).then(|| (chunk.freeze(), (stream, Some(file)))))
        };
        stream::try_unfold((self.clone(), None), read).boxed()
    }

    /// The whole content.
    ///
    /// # Errors
    ///
    /// When its temporary file cannot be read.
    pub async fn bytes(&self) -> io::Result<Vec<u8>> {
        self.chunks().map_ok(Vec::from).try_concat().await
    }

    pub(crate) fn stored(
        content_type: &str,
        size: u64,
        tag: &str,
        id: Uuid,
        chunks: Arc<dyn Chunks>,
    ) -> Self {
        Self(Some(Arc::new(Content {
            content_type: content_type.to_owned(),
            size,
            tag: tag.to_owned(),
            data: Data::Stored(id, chunks),
        })))
    }

    pub(crate) fn stored_id(&self) -> Option<Uuid> {
        if let Data::Stored(id, _) = self.0.as_ref()?.data {
            Some(id)
        } else {
            None
        }
    }

    pub(crate) fn in_memory(&self) -> Option<Bytes> {
        match self.0.as_ref().map(|content| &content.data) {
            None => Some(Bytes::new()),
            Some(Data::Memory(bytes)) => Some(bytes.clone()),
            Some(Data::File(_) | Data::Stored(..)) => None,
        }
    }

    pub(crate) fn tag(&self) -> &str {
        self.0.as_ref().map_or("", |content| &content.tag)
    }

    pub(crate) fn etag(&self) -> Option<String> {
        self.0
            .as_ref()
            .map(|content| format!("\"{}\"", content.tag))
    }
}

impl PartialEq for Stream {
    fn eq(&self, other: &Self) -> bool {
        self.tag() == other.tag()
    }
}

impl Eq for Stream {}
