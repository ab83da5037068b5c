//! Reads and writes the multipart format of a batch (Protocol 11.7.7). Lines that are read may end
//! in LF or CRLF, and lines that are written end in CRLF.

use memchr::{memchr, memmem};

use super::part::{BatchPart, GroupOutcome, PartGroup, PartResponse};
use super::{MULTIPART, malformed_batch};
use crate::error::{Code, Result};
use crate::protocol::{Request, Response};
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;

/// Headers and the content after them. Both a body part and the HTTP request inside it, after its
/// request line, have this form.
struct MimeEntity<'a> {
    headers: Vec<(String, String)>,
    content: &'a [u8],
}

impl<'a> MimeEntity<'a> {
    fn parse(mut bytes: &'a [u8]) -> Result<Self> {
        let mut headers: Vec<(String, String)> = Vec::new();
        loop {
            let (line, rest) = split_line(bytes);
            bytes = rest;
            let line = line_text(line)?;
            if line.trim().is_empty() {
                return Ok(Self {
                    headers,
                    content: rest,
                });
            }
            // A line that starts with white space continues the header before it.
            if line.starts_with([' ', '\t'])
                && let Some((_, value)) = headers.last_mut()
            {
                value.push_str(line);
            } else if let Some((name, value)) = line.split_once(':')
                && !name.trim().contains([' ', '{', '"'])
            {
                headers.push((name.trim().to_owned(), value.trim().to_owned()));
            } else {
                return Err(malformed_batch(format!(
                    "'{}' is not a header; an empty line must follow the headers",
                    excerpt(line)
                )));
            }
        }
    }

    fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(candidate, _)| candidate.eq_ignore_ascii_case(name))
            .map(|(_, value)| &**value)
    }

    fn content_type(&self) -> MediaType<'_> {
        MediaType::parse(self.header("Content-Type").unwrap_or(""))
    }

    /// The content up to its `Content-Length`, if only white space follows. Otherwise the header is
    /// ignored.
    fn content_without_padding(&self) -> &'a [u8] {
        let length = self
            .header("Content-Length")
            .and_then(|length| length.parse().ok());
        match length.and_then(|length| self.content.split_at_checked(length)) {
            Some((content, padding)) if padding.trim_ascii().is_empty() => content,
            _ => self.content,
        }
    }
}

/// Splits bytes into the first line, without its line end, and the rest.
fn split_line(bytes: &[u8]) -> (&[u8], &[u8]) {
    let end = memchr(b'\n', bytes).unwrap_or(bytes.len());
    let (line, rest) = bytes.split_at_checked(end).unwrap_or((bytes, &[]));
    (
        line.strip_suffix(b"\r").unwrap_or(line),
        rest.get(1..).unwrap_or_default(),
    )
}

fn line_text(line: &[u8]) -> Result<&str> {
    std::str::from_utf8(line)
        .map_err(|_| malformed_batch("a request line or a header is not UTF-8"))
}

/// Splits a multipart body into the body parts between its delimiters.
fn split_body_parts<'a>(content_type: &MediaType<'_>, body: &'a [u8]) -> Result<Vec<&'a [u8]>> {
    let boundary = content_type
        .parameters()
        .find(|parameter| parameter.name == "boundary" && !parameter.value.is_empty())
        .ok_or_else(|| {
            Code::InvalidHeader.error("The Content-Type multipart/mixed needs a boundary")
        })?;
    let delimiter = format!("--{}", boundary.value);
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let mut parts = Vec::new();
    let mut part_start = None;
    let mut line_end: &[u8] = b"\n";
    for offset in memmem::find_iter(body, &delimiter) {
        let Some((before, from_delimiter)) = body.split_at_checked(offset) else {
            continue;
        };
        let starts_line = before.last().is_none_or(|byte| *byte == b'\n');
        if !starts_line {
            continue;
        }
        let (line, rest) = split_line(from_delimiter);
        let is_last = match line.get(delimiter.len()..).unwrap_or_default().trim_ascii() {
            b"" => false,
            b"--" => true,
            _ => continue,
        };
        if let Some(part) = part_start.and_then(|start| before.get(start..)) {
            // The line end before a delimiter belongs to the delimiter. Removing the kind of line
            // end that the previous delimiter had preserves a CR that is the last byte of a body.
            let without_line_end = part.strip_suffix(line_end).or(part.strip_suffix(b"\n"));
            parts.push(without_line_end.unwrap_or(part));
        }
        if is_last {
            return Ok(parts);
        }
        let ends_in_crlf = from_delimiter.get(line.len()) == Some(&b'\r');
        line_end = if ends_in_crlf { b"\r\n" } else { b"\n" };
        part_start = Some(body.len() - rest.len());
    }
    Err(malformed_batch(format!(
        "it does not end with the line {}--",
        excerpt(&delimiter)
    )))
}

pub(super) fn read(
    batch: &Request,
    content_type: &MediaType<'_>,
    body: &[u8],
) -> Result<Vec<PartGroup>> {
    if content_type.essence() != MULTIPART {
        return Err(
            Code::UnsupportedMediaType.error("A batch must be multipart/mixed or application/json")
        );
    }
    split_body_parts(content_type, body)?
        .into_iter()
        .map(|body_part| read_group(batch, body_part))
        .collect()
}

/// Reads a body part of the batch: one request, or a change set, which is multipart itself.
fn read_group(batch: &Request, body_part: &[u8]) -> Result<PartGroup> {
    let body_part = MimeEntity::parse(body_part)?;
    let content_type = body_part.content_type();
    let is_change_set = content_type.essence() == MULTIPART;
    let parts = if is_change_set {
        split_body_parts(&content_type, body_part.content)?
            .into_iter()
            .map(|change| read_change(batch, change))
            .collect::<Result<_>>()?
    } else {
        vec![read_request(batch, &body_part)?]
    };
    Ok(PartGroup {
        is_change_set,
        name: None,
        parts,
    })
}

/// Reads a body part of a change set.
fn read_change(batch: &Request, body_part: &[u8]) -> Result<BatchPart> {
    let part = read_request(batch, &MimeEntity::parse(body_part)?)?;
    if matches!(&*part.request.method, "GET" | "HEAD") {
        return Err(malformed_batch(
            "a change set cannot hold a request that only reads",
        ));
    }
    Ok(part)
}

fn read_request(batch: &Request, body_part: &MimeEntity<'_>) -> Result<BatchPart> {
    if body_part.content_type().essence() != "application/http" {
        return Err(malformed_batch(
            "each request must be a part with the Content-Type application/http",
        ));
    }
    let (request_line, rest) = split_line(body_part.content.trim_ascii_start());
    let request_line = line_text(request_line)?.trim();
    let (method, target) = request_line.split_once(' ').ok_or_else(|| {
        malformed_batch(format!("'{}' is not a request line", excerpt(request_line)))
    })?;
    let url = match target.rsplit_once(' ') {
        Some((url, version)) if version.starts_with("HTTP/") => url,
        _ => target,
    };
    let message = MimeEntity::parse(rest)?;
    let id = body_part
        .header("Content-ID")
        .or(message.header("Content-ID"))
        .map(|id| id.trim_matches(['<', '>']).to_owned());
    let mut request = Request::new(method, url.trim()).body(message.content_without_padding());
    request.headers = message.headers;
    Ok(BatchPart::new(batch, id, Vec::new(), request))
}

/// A multipart body that has been written.
struct MultipartBody {
    /// The media type, which names the boundary.
    content_type: String,
    bytes: Vec<u8>,
}

impl MultipartBody {
    fn join(boundary_prefix: &str, body_parts: impl Iterator<Item = Vec<u8>>) -> Self {
        let boundary = format!("{boundary_prefix}_{}", uuid::Uuid::new_v4());
        let mut bytes = Vec::new();
        for body_part in body_parts {
            bytes.extend(format!("--{boundary}\r\n").bytes());
            bytes.extend(body_part);
            bytes.extend(b"\r\n");
        }
        bytes.extend(format!("--{boundary}--\r\n").bytes());
        Self {
            content_type: format!("{MULTIPART}; boundary={boundary}"),
            bytes,
        }
    }
}

pub(super) fn write(outcomes: Vec<GroupOutcome>) -> Response {
    let body = MultipartBody::join("batchresponse", outcomes.into_iter().map(write_group));
    Response::new(200).with_body(body.content_type, body.bytes)
}

/// Writes the body part for a group. A change set that has failed gets only one response.
fn write_group(outcome: GroupOutcome) -> Vec<u8> {
    let single_response = match outcome.failed_part {
        Some(position) => outcome.responses.get(position),
        None if outcome.is_change_set => None,
        None => outcome.responses.first(),
    };
    if let Some(response) = single_response {
        return write_response(response);
    }
    let responses = outcome.responses.iter().map(write_response);
    let body = MultipartBody::join("changesetresponse", responses);
    let head = format!("Content-Type: {}\r\n\r\n", body.content_type);
    [head.into_bytes(), body.bytes].concat()
}

fn write_response(part: &PartResponse) -> Vec<u8> {
    let mut head =
        "Content-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n".to_owned();
    if let Some(id) = &part.id {
        head += &format!("Content-ID: {id}\r\n");
    }
    [head.as_bytes(), b"\r\n", &part.response.to_http_message()].concat()
}
