//! Decodes the body of a request as people's tools save it: with or without a byte-order mark, and
//! in UTF-8, UTF-16 or ISO-8859-1.

use std::borrow::Cow;
use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::{MultiGzDecoder, ZlibDecoder};

use crate::error::{Code, Result};
use crate::protocol::{Body, Request};
use crate::support::json::Json;
use crate::support::limits::Limits;
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;
use crate::value::Stream;

/// The bytes of the body. Fails if the body is a stream or is too large.
pub(in crate::protocol) fn bytes<'a>(request: &'a Request, limits: &Limits) -> Result<&'a [u8]> {
    let Body::Bytes(bytes) = &request.body else {
        return Err(Code::UnsupportedMediaType.error("This resource does not take a stream"));
    };
    limits.body_size.check(bytes.len(), "The body")?;
    Ok(bytes)
}

pub(in crate::protocol) fn text<'a>(request: &'a Request, limits: &Limits) -> Result<Cow<'a, str>> {
    decode(request, limits, None)
}

/// `default_charset` applies unless a byte-order mark or `Content-Type` names another charset.
fn decode<'a>(
    request: &'a Request,
    limits: &Limits,
    default_charset: Option<String>,
) -> Result<Cow<'a, str>> {
    let bytes = bytes(request, limits)?;
    let content_type = request.header_value("Content-Type").unwrap_or_default();
    let charset = MediaType::parse(&content_type)
        .parameter("charset")
        .map(str::to_ascii_lowercase)
        .or(default_charset);
    // Without a byte-order mark, the zero byte of an ASCII character tells the byte order.
    let detected_utf16 = match bytes {
        [0, 1..=127, ..] => Some(UTF_16BE),
        [1..=127, 0, ..] => Some(UTF_16LE),
        _ => None,
    };
    let (encoding, bom_length) = match (Encoding::for_bom(bytes), charset.as_deref()) {
        (Some(from_bom), _) => from_bom,
        (None, None) => (detected_utf16.unwrap_or(UTF_8), 0),
        (None, Some("utf-8" | "utf8" | "us-ascii")) => (UTF_8, 0),
        (None, Some("utf-16")) => (detected_utf16.unwrap_or(UTF_16BE), 0),
        (None, Some("utf-16be")) => (UTF_16BE, 0),
        (None, Some("utf-16le")) => (UTF_16LE, 0),
        (None, Some("iso-8859-1" | "latin1")) => return Ok(encoding_rs::mem::decode_latin1(bytes)),
        (None, Some(unknown)) => {
            return Err(Code::UnsupportedMediaType.error(format!(
                "The charset {} is not UTF-8, UTF-16 or ISO-8859-1",
                excerpt(unknown)
            )));
        }
    };
    let content = bytes.get(bom_length..).unwrap_or_default();
    encoding
        .decode_without_bom_handling_and_without_replacement(content)
        .ok_or_else(|| {
            Code::InvalidBody.error(format!(
                "The body is not valid {}; if it has another charset, name that in Content-Type",
                encoding.name()
            ))
        })
}

/// The bytes of a multipart body. Its parts may be binary, so it is decoded only if a byte-order
/// mark says that the whole body is UTF-16.
pub(in crate::protocol) fn multipart<'a>(
    request: &'a Request,
    limits: &Limits,
) -> Result<Cow<'a, [u8]>> {
    let bytes = bytes(request, limits)?;
    match Encoding::for_bom(bytes) {
        Some((encoding, _)) if encoding != UTF_8 => {
            Ok(text(request, limits)?.into_owned().into_bytes().into())
        }
        _ => Ok(bytes.into()),
    }
}

/// Undoes the `Content-Encoding`, and stops as soon as the body is past its limit. The header stays
/// if its encoding is unknown, and `Exchange::new` then refuses the request.
pub(in crate::protocol) fn decompress(request: &mut Request, limits: &Limits) -> Result<()> {
    let Some(encoding) = request.header_value("Content-Encoding") else {
        return Ok(());
    };
    let encoding = encoding.to_ascii_lowercase();
    let decoder: Box<dyn Read> = match encoding.as_str() {
        "gzip" | "x-gzip" => Box::new(MultiGzDecoder::new(bytes(request, limits)?)),
        "deflate" => Box::new(ZlibDecoder::new(bytes(request, limits)?)),
        _ => return Ok(()),
    };
    let one_past_limit = (limits.body_size.value as u64).saturating_add(1);
    let mut decompressed = Vec::new();
    decoder
        .take(one_past_limit)
        .read_to_end(&mut decompressed)
        .map_err(|error| {
            Code::InvalidBody.error(format!("The body is not valid {encoding}: {error}"))
        })?;
    limits
        .body_size
        .check(decompressed.len(), "The decompressed body")?;
    request.remove_header("Content-Encoding");
    request.body = Body::Bytes(decompressed.into());
    Ok(())
}

/// Whether the body is empty, or has only white space.
pub(in crate::protocol) fn is_blank(request: &Request, limits: &Limits) -> Result<bool> {
    let bytes = bytes(request, limits)?;
    let bom_length = Encoding::for_bom(bytes).map_or(0, |(_, length)| length);
    let is_utf16 = bom_length == 2;
    Ok(bytes
        .iter()
        .skip(bom_length)
        .all(|byte| byte.is_ascii_whitespace() || (is_utf16 && *byte == 0)))
}

pub(in crate::protocol) fn json(request: &Request, limits: &Limits) -> Result<Json> {
    Json::parse(&text(request, limits)?, limits.nesting)
}

/// The text of an XML body, whose charset may be named only in its XML declaration.
pub(in crate::protocol) fn xml<'a>(request: &'a Request, limits: &Limits) -> Result<Cow<'a, str>> {
    let declaration = bytes(request, limits)?
        .strip_prefix(b"<?xml")
        .and_then(|rest| rest.split(|byte| *byte == b'>').next());
    let declaration = String::from_utf8_lossy(declaration.unwrap_or_default());
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    let declared_charset = declaration
        .split_once("encoding")
        .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1))
        .map(str::to_ascii_lowercase)
        .filter(|charset| !charset.starts_with("utf-16"));
    decode(request, limits, declared_charset)
}

/// The body as a media stream, whether or not the host has read it into memory.
pub(in crate::protocol) fn stream(request: &Request, limits: &Limits) -> Result<Stream> {
    let stream = match (&request.body, request.header_value("Content-Type")) {
        (Body::Stream(stream), _) => stream.clone(),
        (Body::Bytes(bytes), Some(content_type)) => Stream::new(content_type, &**bytes),
        (Body::Bytes(_), None) => {
            return Err(Code::UnsupportedMediaType.error("A stream needs a Content-Type"));
        }
    };
    let size = stream.size().try_into().unwrap_or(usize::MAX);
    limits.stream_size.check(size, "The stream")?;
    Ok(stream)
}
