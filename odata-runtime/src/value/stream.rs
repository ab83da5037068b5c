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

/// The largest upload that is kept in memory, and the size of the chunks in which a file is read.
const CHUNK_SIZE: usize = 64 << 10;

/// The content of a stream property (`Edm.Stream`), or of a media entity if the field is marked
/// `#[odata(media)]`.
///
/// Cloning a stream does not copy its content. An upload of more than 64 KiB is kept in a temporary
/// file, which is deleted when the last clone is dropped. The default value is a stream to which
/// nothing has been written.
#[derive(Clone, Debug, Default)]
pub struct Stream(Option<Arc<StreamContent>>);

#[derive(Debug)]
struct StreamContent {
    content_type: String,
    size: u64,
    /// The digest of the media type and the bytes.
    digest: String,
    location: StreamLocation,
}

/// Where the bytes of a stream are.
#[derive(Debug)]
enum StreamLocation {
    Memory(Bytes),
    /// A temporary file, which is deleted on drop.
    File(TempPath),
    /// A store, which has the bytes under this id.
    Stored(Uuid, Arc<dyn ChunkReader>),
}

/// Reads the streams that a store keeps, one chunk at a time.
pub(crate) trait ChunkReader: Send + Sync {
    /// Reads one chunk of the stream `id`. `position` counts chunks from 0.
    fn read(&self, id: Uuid, position: u64) -> BoxFuture<'_, io::Result<Bytes>>;
}

impl std::fmt::Debug for dyn ChunkReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("a store")
    }
}

/// Starts the digest of a stream, to which its bytes are then added.
fn start_digest(content_type: &str) -> Digest {
    let mut digest = Digest::default();
    digest.add(content_type.as_bytes());
    digest.add(b"\n");
    digest
}

impl Stream {
    /// Makes a stream with this media type and content.
    pub fn new(content_type: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        let content_type = content_type.into();
        let bytes = bytes.into();
        let mut digest = start_digest(&content_type);
        digest.add(&bytes);
        Self(Some(Arc::new(StreamContent {
            content_type,
            size: bytes.len() as u64,
            digest: digest.finish(),
            location: StreamLocation::Memory(bytes.into()),
        })))
    }

    /// Makes a stream from content that arrives in chunks. Large content is never all in memory.
    ///
    /// # Errors
    ///
    /// Fails if a chunk is an error, or if the temporary file cannot be written.
    pub async fn from_chunks<E: From<io::Error>>(
        content_type: impl Into<String>,
        chunks: impl futures_util::Stream<Item = Result<Bytes, E>>,
    ) -> Result<Self, E> {
        let content_type = content_type.into();
        let mut chunks = std::pin::pin!(chunks);
        let mut buffer = Vec::new();
        while buffer.len() <= CHUNK_SIZE {
            match chunks.try_next().await? {
                Some(chunk) => buffer.extend(chunk),
                None => return Ok(Self::new(content_type, buffer)),
            }
        }
        let (file, path) = tempfile::Builder::new()
            .prefix("odata-stream-")
            .tempfile()?
            .into_parts();
        let mut file = tokio::fs::File::from_std(file);
        let mut digest = start_digest(&content_type);
        let mut size = 0;
        let mut next = Some(Bytes::from(buffer));
        while let Some(chunk) = next {
            digest.add(&chunk);
            size += chunk.len() as u64;
            file.write_all(&chunk).await?;
            next = chunks.try_next().await?;
        }
        file.flush().await?;
        Ok(Self(Some(Arc::new(StreamContent {
            content_type,
            size,
            digest: digest.finish(),
            location: StreamLocation::File(path),
        }))))
    }

    /// Returns the media type, or `None` if nothing has been written to the stream.
    pub fn content_type(&self) -> Option<&str> {
        self.0.as_ref().map(|content| content.content_type.as_str())
    }

    /// Returns the length of the content in bytes.
    pub fn size(&self) -> u64 {
        self.0.as_ref().map_or(0, |content| content.size)
    }

    /// Reads the content one chunk at a time.
    pub fn chunks(&self) -> BoxStream<'static, io::Result<Bytes>> {
        if let Some(bytes) = self.in_memory() {
            return stream::iter([Ok(bytes)]).boxed();
        }
        match self.location() {
            Some(StreamLocation::Stored(id, reader)) => {
                chunks_from_store(reader.clone(), *id, self.size())
            }
            _ => self.clone().into_file_chunks(),
        }
    }

    /// Reads the temporary file. The result owns the stream, so the file is not deleted meanwhile.
    fn into_file_chunks(self) -> BoxStream<'static, io::Result<Bytes>> {
        let read_next = |(stream, open_file): (Self, Option<tokio::fs::File>)| async move {
            let mut file = match (open_file, stream.location()) {
                (Some(file), _) => file,
                (None, Some(StreamLocation::File(path))) => tokio::fs::File::open(path).await?,
                (None, _) => return Ok(None),
            };
            let mut chunk = BytesMut::with_capacity(CHUNK_SIZE);
            if file.read_buf(&mut chunk).await? == 0 {
                return Ok(None);
            }
            Ok(Some((chunk.freeze(), (stream, Some(file)))))
        };
        stream::try_unfold((self, None), read_next).boxed()
    }

    /// Returns where the bytes are, or `None` if nothing has been written.
    fn location(&self) -> Option<&StreamLocation> {
        self.0.as_ref().map(|content| &content.location)
    }

    /// Reads the whole content into memory.
    ///
    /// # Errors
    ///
    /// Fails if the content cannot be read from its temporary file or its store.
    pub async fn bytes(&self) -> io::Result<Vec<u8>> {
        self.chunks().map_ok(Vec::from).try_concat().await
    }

    /// Makes a stream whose bytes a store keeps under `id`.
    pub(crate) fn from_store(
        content_type: &str,
        size: u64,
        digest: &str,
        id: Uuid,
        reader: Arc<dyn ChunkReader>,
    ) -> Self {
        Self(Some(Arc::new(StreamContent {
            content_type: content_type.to_owned(),
            size,
            digest: digest.to_owned(),
            location: StreamLocation::Stored(id, reader),
        })))
    }

    /// Returns the id under which a store keeps the bytes, or `None` if the bytes are not in a
    /// store.
    pub(crate) fn stored_id(&self) -> Option<Uuid> {
        match self.location()? {
            StreamLocation::Stored(id, _) => Some(*id),
            StreamLocation::Memory(_) | StreamLocation::File(_) => None,
        }
    }

    /// Returns the bytes, or `None` if they are in a file or a store.
    pub(crate) fn in_memory(&self) -> Option<Bytes> {
        match self.location() {
            None => Some(Bytes::new()),
            Some(StreamLocation::Memory(bytes)) => Some(bytes.clone()),
            Some(StreamLocation::File(_) | StreamLocation::Stored(..)) => None,
        }
    }

    /// Returns the digest of the media type and the bytes, which is empty if nothing has been
    /// written.
    pub(crate) fn digest(&self) -> &str {
        self.0.as_ref().map_or("", |content| &content.digest)
    }

    /// Returns the media ETag, or `None` if nothing has been written.
    pub(crate) fn etag(&self) -> Option<String> {
        self.0
            .as_ref()
            .map(|content| format!("\"{}\"", content.digest))
    }
}

/// Reads the chunks of a stored stream one after another, until they add up to `size` bytes.
fn chunks_from_store(
    reader: Arc<dyn ChunkReader>,
    id: Uuid,
    size: u64,
) -> BoxStream<'static, io::Result<Bytes>> {
    let read_next = move |(position, remaining_bytes): (u64, u64)| {
        let reader = reader.clone();
        async move {
            if remaining_bytes == 0 {
                return Ok(None);
            }
            let chunk = reader.read(id, position).await?;
            let remaining_bytes = remaining_bytes.saturating_sub(chunk.len() as u64);
            Ok(Some((chunk, (position + 1, remaining_bytes))))
        }
    };
    stream::try_unfold((0, size), read_next).boxed()
}

impl PartialEq for Stream {
    fn eq(&self, other: &Self) -> bool {
        self.digest() == other.digest()
    }
}

impl Eq for Stream {}
