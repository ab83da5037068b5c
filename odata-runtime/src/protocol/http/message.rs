//! A request and a response that do not depend on the types of any host.

use std::borrow::Cow;
use std::fmt::Display;

use bytes::Bytes;

use crate::access::Identity;
use crate::error::{self, ODataError};
use crate::protocol::Dialect;
use crate::support::limits::Limit;
use crate::value::Stream;

/// The body of a request or of a response.
#[derive(Clone, Debug)]
pub(crate) enum Body {
    Bytes(Bytes),
    Stream(Stream),
}

impl Body {
    /// The bytes of the body. They are empty if the body is a stream.
    pub(crate) fn bytes(&self) -> &[u8] {
        if let Self::Bytes(bytes) = self {
            bytes
        } else {
            &[]
        }
    }
}

/// A request for [`Service::handle`](crate::Service::handle).
///
/// ```
/// use odata_runtime::Request;
///
/// let request = Request::patch("Products(1)").header("If-Match", "*").json(r#"{"Stock": 3}"#);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Request {
    pub(crate) method: String,
    pub(crate) url: String,
    /// The absolute URL of the service root, with a slash at the end.
    pub(crate) root: String,
    pub(crate) dialect: Dialect,
    /// Who is calling. It is `None` before sign-in, and in a service that has no sign-in.
    pub(crate) caller: Option<Identity>,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Body,
}

impl Request {
    /// A request for a URL that is relative to the service root, or is a link from a response.
    /// Blanks and letters outside ASCII need no escaping.
    pub fn new(method: impl Into<String>, url: impl Into<String>) -> Self {
        let root = "http://localhost/odata/".to_owned();
        Self {
            method: method.into(),
            url: url.into(),
            root,
            dialect: Dialect::default(),
            caller: None,
            headers: Vec::new(),
            body: Body::Bytes(Bytes::new()),
        }
    }

    /// A `GET`.
    pub fn get(url: impl Into<String>) -> Self {
        Self::new("GET", url)
    }

    /// A `POST`.
    pub fn post(url: impl Into<String>) -> Self {
        Self::new("POST", url)
    }

    /// A `PATCH`.
    pub fn patch(url: impl Into<String>) -> Self {
        Self::new("PATCH", url)
    }

    /// A `PUT`.
    pub fn put(url: impl Into<String>) -> Self {
        Self::new("PUT", url)
    }

    /// A `DELETE`.
    pub fn delete(url: impl Into<String>) -> Self {
        Self::new("DELETE", url)
    }

    /// The service root that links start with. The default is `http://localhost/odata/`.
    pub fn root(mut self, url: impl Into<String>) -> Self {
        self.root = url.into();
        if !self.root.ends_with('/') {
            self.root.push('/');
        }
        self
    }

    /// Says who is calling, in place of the service's [`sign_in`](crate::ServiceBuilder::sign_in).
    /// The caller must have the type that `sign_in` returns.
    pub fn caller<C: std::hash::Hash + Send + Sync + 'static>(mut self, caller: C) -> Self {
        self.caller = Some(Identity::new(caller));
        self
    }

    /// Adds a header.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Sets the body. Its media type is the `Content-Type` header.
    pub fn body(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.body = Body::Bytes(bytes.into().into());
        self
    }

    /// Sets a JSON body and its `Content-Type`, from text or from a `serde_json::Value`.
    pub fn json(self, json: impl Display) -> Self {
        self.header("Content-Type", "application/json")
            .body(json.to_string())
    }

    /// Sets the body to a media stream, which need not be in memory.
    pub fn stream(mut self, stream: Stream) -> Self {
        self.body = Body::Stream(stream);
        self
    }

    /// The digest of the caller, which marks a job, a snapshot or a delta link as theirs. It is the
    /// same for all requests to a service that has no sign-in.
    pub(in crate::protocol) fn caller_digest(&self) -> uuid::Uuid {
        self.caller
            .as_ref()
            .map(Identity::digest)
            .unwrap_or_default()
    }

    /// The value of a header. If the header has several lines, their values are joined by commas,
    /// unless they are all the same.
    pub(crate) fn header_value(&self, name: &str) -> Option<Cow<'_, str>> {
        let values = self
            .headers
            .iter()
            .filter(|(candidate, _)| candidate.eq_ignore_ascii_case(name))
            .map(|(_, value)| Cow::Borrowed(value.trim()));
        values.reduce(|joined, value| {
            if joined == value {
                joined
            } else {
                (joined.into_owned() + "," + &value).into()
            }
        })
    }

    pub(in crate::protocol) fn remove_header(&mut self, name: &str) {
        self.headers
            .retain(|(candidate, _)| !candidate.eq_ignore_ascii_case(name));
    }
}

/// What [`Service::handle`](crate::Service::handle) answers.
#[derive(Clone, Debug)]
pub struct Response {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(Cow<'static, str>, String)>,
    pub(crate) body: Body,
    /// The path of what the request has addressed or created. Later requests in the same batch can
    /// refer to that path by the request's id. It is `None` outside a batch.
    pub(crate) subject: Option<String>,
    /// Whether the response answers a delta link and reports no changes.
    pub(crate) is_empty_delta: bool,
}

impl Response {
    pub(crate) fn new(status: u16) -> Self {
        Self {
            status,
            headers: Vec::with_capacity(8),
            body: Body::Bytes(Bytes::new()),
            subject: None,
            is_empty_delta: false,
        }
    }

    /// Adds a header.
    pub(crate) fn with_header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Adds a header if there is a value for it.
    pub(in crate::protocol) fn with_optional_header(
        self,
        name: &'static str,
        value: Option<impl Into<String>>,
    ) -> Self {
        match value {
            Some(value) => self.with_header(name, value),
            None => self,
        }
    }

    /// Sets the body and its `Content-Type`.
    pub(crate) fn with_body(self, media_type: impl Into<String>, bytes: impl Into<Bytes>) -> Self {
        Self {
            body: Body::Bytes(bytes.into()),
            ..self.with_header("Content-Type", media_type)
        }
    }

    /// Reads a body that is a stream into memory, so that the response can be put inside another.
    /// `description` names the stream in the error if it is larger than the limit.
    pub(in crate::protocol) async fn buffer_stream(
        &mut self,
        limit: Limit,
        description: &str,
    ) -> error::Result<()> {
        if let Body::Stream(stream) = &self.body {
            let size = stream.size().try_into().unwrap_or(usize::MAX);
            limit.check(size, description)?;
            let bytes = stream.bytes().await.map_err(ODataError::internal)?;
            self.body = Body::Bytes(bytes.into());
        }
        Ok(())
    }

    /// Serializes the status line, the headers and the body as `application/http`.
    pub(in crate::protocol) fn to_http_message(&self) -> Vec<u8> {
        let reason = http::StatusCode::from_u16(self.status)
            .ok()
            .and_then(|status| status.canonical_reason())
            .unwrap_or("Error");
        let mut head = format!("HTTP/1.1 {} {reason}\r\n", self.status);
        for (name, value) in self.headers() {
            head += &format!("{name}: {}\r\n", value.replace(['\r', '\n'], " "));
        }
        if !self.body().is_empty() {
            head += &format!("Content-Length: {}\r\n", self.body().len());
        }
        [head.as_bytes(), b"\r\n", self.body()].concat()
    }

    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// One header, by its name in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers()
            .find(|(candidate, _)| candidate.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }

    /// Every header.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter().map(|(name, value)| (&**name, &**value))
    }

    /// The body. It is empty for a media stream, whose content is in [`Self::stream`].
    pub fn body(&self) -> &[u8] {
        self.body.bytes()
    }

    /// The body as text.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.body())
    }

    /// The body as JSON: a [`serde_json::Value`], or a type of your own.
    ///
    /// # Errors
    ///
    /// When the body is not JSON of this form.
    pub fn json<T: serde::de::DeserializeOwned>(&self) -> Result<T, serde_json::Error> {
        serde_json::from_slice(self.body())
    }

    /// The body of a response that is a media stream.
    pub fn stream(&self) -> Option<&Stream> {
        if let Body::Stream(stream) = &self.body {
            Some(stream)
        } else {
            None
        }
    }
}
