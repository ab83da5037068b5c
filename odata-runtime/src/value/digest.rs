//! A short name for content, which is the same in every process and every release.

use std::hash::Hasher;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use siphasher::sip128::{Hasher128, SipHasher13};

use super::Value;
use super::text::Text;

#[derive(Default)]
pub(super) struct Digest(SipHasher13);

impl Digest {
    pub(super) fn add(&mut self, bytes: &[u8]) {
        self.0.write(bytes);
    }

    pub(super) fn finish(self) -> String {
        URL_SAFE_NO_PAD.encode(self.0.finish128().as_u128().to_le_bytes())
    }
}

/// The digest of primitive values.
pub(crate) fn digest(values: &[Value<'_>]) -> String {
    let mut digest = Digest::default();
    for value in values {
        let text;
        let (kind, bytes) = match value {
            Value::Null => (0, &[][..]),
            Value::String(text) => (1, text.as_bytes()),
            Value::Binary(bytes) => (2, &**bytes),
            Value::Stream(stream) => (3, stream.tag().as_bytes()),
            other => {
                text = Text(other).to_string();
                (4, text.as_bytes())
            }
        };
        digest.add(&[kind]);
        digest.add(&(bytes.len() as u64).to_le_bytes());
        digest.add(bytes);
    }
    digest.finish()
}
