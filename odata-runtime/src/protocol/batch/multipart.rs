//! The multipart format of a batch (Protocol 11.7.7). Either kind of line end is read; CRLF is written.

use memchr::{memchr, memmem};

use super::{Group, Outcome, Part, malformed};
use crate::error::{Code, Result};
use crate::protocol::headers::media_type;
use crate::protocol::{Request, Response};
use crate::support::wording::excerpt;

type Headers = Vec<(String, String)>;

/// A line without its end, and what follows it.
fn line(bytes: &[u8]) -> (&[u8], &[u8]) {
    let (line, rest) = bytes
        .split_at_checked(memchr(b'\n', bytes).unwrap_or(bytes.len()))
        .unwrap_or((bytes, &[]));
    (
        line.strip_suffix(b"\r").unwrap_or(line),
        rest.get(1..).unwrap_or_default(),
    )
}

fn text(line: &[u8]) -> Result<&str> {
    std::str::from_utf8(line).map_err(|_| malformed("a request line or a header is not UTF-8"))
}

/// The headers up to an empty line, and what follows that.
fn headers(mut bytes: &[u8]) -> Result<(Headers, &[u8])> {
    let mut headers = Headers::new();
    loop {
        let (line, rest) = line(bytes);
        bytes = rest;
        let line = text(line)?;
        match (headers.last_mut(), line.split_once(':')) {
            _ if line.trim().is_empty() => return Ok((headers, bytes)),
            (Some((_, value)), _) if line.starts_with([' ', '\t']) => value.push_str(line),
            (_, Some((name, value))) if !name.trim().contains([' ', '{', '"']) => {
                headers.push((name.trim().to_owned(), value.trim().to_owned()))
            }
            _ => {
                return Err(malformed(format!(
                    "'{}' is not a header; an empty line must follow the headers",
                    excerpt(line)
                )));
            }
        }
    }
}

fn header<'a>(headers: &'a Headers, name: &str) -> Option<&'a str> {
    headers
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|(_, value)| &**value)
}

/// The parts between the delimiters.
fn parts<'a>(content_type: &str, body: &'a [u8]) -> Result<Vec<&'a [u8]>> {
    let parameters = media_type(content_type).1;
    let boundary = parameters
        .iter()
        .find(|(name, value)| name == "boundary" && !value.is_empty())
        .map(|(_, value)| format!("--{value}"));
    let delimiter = boundary.ok_or_else(|| {
        Code::InvalidHeader.error("The Content-Type multipart/mixed needs a boundary")
    })?;
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let (mut parts, mut start, mut line_end) = (Vec::new(), None, &b"\n"[..]);
    for at in memmem::find_iter(body, &delimiter) {
        let Some((before, from)) = body
            .split_at_checked(at)
            .filter(|(before, _)| before.last().is_none_or(|byte| *byte == b'\n'))
        else {
            continue;
        };
        let (own, rest) = line(from);
        let tail = own.get(delimiter.len()..).unwrap_or_default().trim_ascii();
        if !matches!(tail, b"" | b"--") {
            continue;
        }
        // The line end before a delimiter belongs to it. Taking the kind that the last one had keeps a body's final CR.
        let part = start.and_then(|start| before.get(start..));
        parts.extend(part.map(|part| {
            part.strip_suffix(line_end)
                .or(part.strip_suffix(b"\n"))
                .unwrap_or(part)
        }));
        if tail == b"--" {
            return Ok(parts);
        }
        line_end = if from.get(own.len()) == Some(&b'\r') {
            b"\r\n"
        } else {
            b"\n"
        };
        start = Some(body.len() - rest.len());
    }
    Err(malformed(format!(
        "it does not end with the line {}--",
        excerpt(&delimiter)
    )))
}

fn is_multipart(content_type: &str) -> bool {
    media_type(content_type).0 == "multipart/mixed"
}

pub(super) fn read(batch: &Request, content_type: &str, body: &[u8]) -> Result<Vec<Group>> {
    if !is_multipart(content_type) {
        return Err(
            Code::UnsupportedMediaType.error("A batch must be multipart/mixed or application/json")
        );
    }
    let group = |part| {
        let (own, content) = headers(part)?;
        let Some(content_type) =
            header(&own, "Content-Type").filter(|content_type| is_multipart(content_type))
        else {
            return Ok(Group {
                atomic: false,
                name: None,
                parts: vec![request(batch, &own, content, false)?],
            });
        };
        let change =
            |part| headers(part).and_then(|(own, content)| request(batch, &own, content, true));
        Ok(Group {
            atomic: true,
            name: None,
            parts: parts(content_type, content)?
                .into_iter()
                .map(change)
                .collect::<Result<_>>()?,
        })
    };
    parts(content_type, body)?.into_iter().map(group).collect()
}

fn request(batch: &Request, outer: &Headers, content: &[u8], in_change_set: bool) -> Result<Part> {
    if header(outer, "Content-Type")
        .is_none_or(|content_type| media_type(content_type).0 != "application/http")
    {
        return Err(malformed(
            "each request must be a part with the Content-Type application/http",
        ));
    }
    let (first, rest) = line(content.trim_ascii_start());
    let first = text(first)?.trim();
    let (method, target) = first
        .split_once(' ')
        .ok_or_else(|| malformed(format!("'{}' is not a request line", excerpt(first))))?;
    let url = target
        .rsplit_once(' ')
        .filter(|(_, version)| version.starts_with("HTTP/"))
        .map_or(target, |(url, _)| url);
    let (headers, mut body) = headers(rest)?;
    if in_change_set && matches!(method, "GET" | "HEAD") {
        return Err(malformed(
            "a change set cannot hold a request that only reads",
        ));
    }
    let declared = header(&headers, "Content-Length")
        .and_then(|length| body.split_at_checked(length.parse().ok()?));
    if let Some((declared, _)) = declared.filter(|(_, padding)| padding.trim_ascii().is_empty()) {
        body = declared;
    }
    let id = header(outer, "Content-ID")
        .or(header(&headers, "Content-ID"))
        .map(|id| id.trim_matches(['<', '>']).to_owned());
    Ok(Part::new(
        batch,
        id,
        Vec::new(),
        Request {
            headers,
            ..Request::new(method, url.trim()).body(body)
        },
    ))
}

fn joined(prefix: &str, parts: impl Iterator<Item = Vec<u8>>) -> (String, Vec<u8>) {
    let boundary = format!("{prefix}_{}", uuid::Uuid::new_v4());
    let mut out = Vec::new();
    for part in parts {
        out.extend(
            format!("--{boundary}\r\n")
                .bytes()
                .chain(part)
                .chain(*b"\r\n"),
        );
    }
    out.extend(format!("--{boundary}--\r\n").bytes());
    (format!("multipart/mixed; boundary={boundary}"), out)
}

fn reply((id, response): &(Option<String>, Response)) -> Vec<u8> {
    let mut head =
        "Content-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n".to_owned();
    head.extend(id.iter().map(|id| format!("Content-ID: {id}\r\n")));
    [head.as_bytes(), b"\r\n", &response.to_message()].concat()
}

pub(super) fn write(outcomes: Vec<Outcome>) -> Response {
    let part = |outcome: Outcome| match outcome
        .failure
        .or((!outcome.atomic).then_some(0))
        .and_then(|only| outcome.replies.get(only))
    {
        Some(only) => reply(only),
        None => {
            let (content_type, body) =
                joined("changesetresponse", outcome.replies.iter().map(reply));
            [
                format!("Content-Type: {content_type}\r\n\r\n").into_bytes(),
                body,
            ]
            .concat()
        }
    };
    let (content_type, body) = joined("batchresponse", outcomes.into_iter().map(part));
    Response::new(200).content(content_type, body)
}
