//! Decodes a request body as people's tools save it: with or without a byte-order mark, in UTF-8, UTF-16 or ISO-8859-1.

use std::borrow::Cow;
use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use flate2::read::{MultiGzDecoder, ZlibDecoder};

use super::headers::media_type;
use super::{Body, Request};
use crate::error::{Code, Result};
use crate::support::json::Json;
use crate::support::limits::Limits;
use crate::support::wording::excerpt;
use crate::value::Stream;

pub(super) fn bytes<'a>(request: &'a Request, limits: &Limits) -> Result<&'a [u8]> {
    let Body::Bytes(bytes) = &request.body else {
        return Err(Code::UnsupportedMediaType.error("This resource does not take a stream"));
    };
    limits
        .body_size
        .check(bytes.len(), "The body")
        .map(|()| &**bytes)
}

pub(super) fn text<'a>(request: &'a Request, limits: &Limits) -> Result<Cow<'a, str>> {
    decoded(request, limits, None)
}

/// `presumed` is the charset unless a mark or `Content-Type` says otherwise.
fn decoded<'a>(
    request: &'a Request,
    limits: &Limits,
    presumed: Option<String>,
) -> Result<Cow<'a, str>> {
    let (bytes, content_type) = (
        bytes(request, limits)?,
        request.value("Content-Type").unwrap_or_default(),
    );
    let charset = media_type(&content_type)
        .1
        .into_iter()
        .find(|(name, _)| name == "charset")
        .map(|(_, value)| value.to_ascii_lowercase())
        .or(presumed);
    // Without a mark, the zero byte of an ASCII character tells the byte order.
    let by_zero = match bytes {
        [0, 1..=127, ..] => Some(UTF_16BE),
        [1..=127, 0, ..] => Some(UTF_16LE),
        _ => None,
    };
    let (encoding, mark) = match (Encoding::for_bom(bytes), charset.as_deref()) {
        (Some(marked), _) => marked,
        (None, None) => (by_zero.unwrap_or(UTF_8), 0),
        (None, Some("utf-8" | "utf8" | "us-ascii")) => (UTF_8, 0),
        (None, Some("utf-16")) => (by_zero.unwrap_or(UTF_16BE), 0),
        (None, Some("utf-16be")) => (UTF_16BE, 0),
        (None, Some("utf-16le")) => (UTF_16LE, 0),
        (None, Some("iso-8859-1" | "latin1")) => return Ok(encoding_rs::mem::decode_latin1(bytes)),
        (None, Some(other)) => {
            return Err(Code::UnsupportedMediaType.error(format!(
                "The charset {} is not UTF-8, UTF-16 or ISO-8859-1",
                excerpt(other)
            )));
        }
    };
    encoding
        .decode_without_bom_handling_and_without_replacement(bytes.get(mark..).unwrap_or_default())
        .ok_or_else(|| {
            Code::InvalidBody.error(format!(
                "The body is not valid {}; if it has another charset, name that in Content-Type",
                encoding.name()
            ))
        })
}

/// A multipart body. Its parts may be binary, so it is decoded only if a mark says that all of it is UTF-16.
pub(super) fn multipart<'a>(request: &'a Request, limits: &Limits) -> Result<Cow<'a, [u8]>> {
    let bytes = bytes(request, limits)?;
    match Encoding::for_bom(bytes) {
        Some((encoding, _)) if encoding != UTF_8 => {
            Ok(text(request, limits)?.into_owned().into_bytes().into())
        }
        _ => Ok(bytes.into()),
    }
}

/// Undoes the `Content-Encoding`, and stops as soon as the body is past its limit.
pub(super) fn decompress(request: &mut Request, limits: &Limits) -> Result<()> {
    let Some(encoding) = request
        .value("Content-Encoding")
        .map(|encoding| encoding.to_ascii_lowercase())
    else {
        return Ok(());
    };
    let decoder: Box<dyn Read> = match encoding.as_str() {
        "gzip" | "x-gzip" => Box::new(MultiGzDecoder::new(bytes(request, limits)?)),
        "deflate" => Box::new(ZlibDecoder::new(bytes(request, limits)?)),
        _ => return Ok(()),
    };
    let mut plain = Vec::new();
    let read = decoder
        .take((limits.body_size.value as u64).saturating_add(1))
        .read_to_end(&mut plain);
    read.map_err(|error| {
        Code::InvalidBody.error(format!("The body is not valid {encoding}: {error}"))
    })?;
    limits
        .body_size
        .check(plain.len(), "The decompressed body")?;
    request
        .headers
        .retain(|(name, _)| !name.eq_ignore_ascii_case("Content-Encoding"));
    request.body = Body::Bytes(plain.into());
    Ok(())
}

/// Whether there is no body, or only white space.
pub(super) fn is_blank(request: &Request, limits: &Limits) -> Result<bool> {
    let bytes = bytes(request, limits)?;
    let mark = Encoding::for_bom(bytes).map_or(0, |(_, length)| length);
    Ok(bytes
        .iter()
        .skip(mark)
        .all(|byte| byte.is_ascii_whitespace() || (mark == 2 && *byte == 0)))
}

pub(super) fn json(request: &Request, limits: &Limits) -> Result<Json> {
    Json::parse(&text(request, limits)?, limits.nesting)
}

/// The text of an XML body, whose own declaration may be all that names its charset.
pub(super) fn xml<'a>(request: &'a Request, limits: &Limits) -> Result<Cow<'a, str>> {
    let declaration = bytes(request, limits)?
        .strip_prefix(b"<?xml")
        .and_then(|rest| rest.split(|byte| *byte == b'>').next());
    let declaration = String::from_utf8_lossy(declaration.unwrap_or_default());
    let charset = declaration
        .split_once("encoding")
        .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    // A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    decoded(
        request,
        limits,
        charset
            .map(str::to_ascii_lowercase)
            .filter(|charset| !charset.starts_with("utf-16")),
    )
}

pub(super) fn stream(request: &Request, limits: &Limits) -> Result<Stream> {
    let stream = match (&request.body, request.value("Content-Type")) {
        (Body::Stream(stream), _) => stream.clone(),
        (Body::Bytes(bytes), Some(content_type)) => Stream::new(content_type, &**bytes),
        (Body::Bytes(_), None) => {
            return Err(Code::UnsupportedMediaType.error("A stream needs a Content-Type"));
        }
    };
    limits
        .stream_size
        .check(stream.size().try_into().unwrap_or(usize::MAX), "The stream")
        .map(|()| stream)
}
