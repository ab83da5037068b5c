//! Hashes content to a short text that is the same in every process and every release.

use std::hash::Hasher;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use siphasher::sip128::{Hasher128, SipHasher13};

use super::Value;
use super::text::Text;

/// A 128-bit hash that is being computed.
#[derive(Default)]
pub(super) struct Digest(SipHasher13);

impl Digest {
    pub(super) fn add(&mut self, bytes: &[u8]) {
        self.0.write(bytes);
    }

    /// Returns the hash in base64url.
    pub(super) fn finish(self) -> String {
        URL_SAFE_NO_PAD.encode(self.0.finish128().as_u128().to_le_bytes())
    }
}

/// Hashes a list of primitive values.
pub(crate) fn digest(values: &[Value<'_>]) -> String {
    let mut digest = Digest::default();
    for value in values {
        let text;
        let (variant_tag, bytes) = match value {
            Value::Null => (0, &[][..]),
            Value::String(text) => (1, text.as_bytes()),
            Value::Binary(bytes) => (2, &**bytes),
            Value::Stream(stream) => (3, stream.digest().as_bytes()),
            other => {
                text = Text(other).to_string();
                (4, text.as_bytes())
            }
        };
        // The tag and the length keep different lists of values from giving the same bytes.
        digest.add(&[variant_tag]);
        digest.add(&(bytes.len() as u64).to_le_bytes());
        digest.add(bytes);
    }
    digest.finish()
}
