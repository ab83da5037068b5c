//! A plain request and a plain response, which no host's types show in.

use std::borrow::Cow;
use std::fmt::Display;

use bytes::Bytes;

use super::Dialect;
use crate::access::Identity;
use crate::value::Stream;

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Bytes(Bytes),
    Stream(Stream),
}

impl Body {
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
    pub(crate) root: String,
    pub(crate) dialect: Dialect,
    pub(crate) caller: Option<Identity>,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: Body,
}

impl Request {
    /// A request for a URL that is relative to the service root, or is a link from a response. Blanks and letters
    /// outside ASCII need no escaping.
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

    /// Says who is calling, in place of the service's own [`sign_in`](crate::ServiceBuilder::sign_in), whose type it must have.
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

    /// The digest of the caller. It is the same for all requests where nobody signs in.
    pub(crate) fn owner(&self) -> uuid::Uuid {
        self.caller
            .as_ref()
            .map(Identity::digest)
            .unwrap_or_default()
    }

    /// A header, with the values of all its lines.
    pub(crate) fn value(&self, name: &str) -> Option<Cow<'_, str>> {
        let values = self
            .headers
            .iter()
            .filter(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| Cow::Borrowed(value.trim()));
        values.reduce(|all, value| {
            if all == value {
                all
            } else {
                (all.into_owned() + "," + &value).into()
            }
        })
    }
}

/// What [`Service::handle`](crate::Service::handle) answers.
#[derive(Clone, Debug)]
pub struct Response {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(Cow<'static, str>, String)>,
    pub(crate) body: Body,
    /// The path of the entity that it is about, by which later requests in a batch can refer to that.
    pub(crate) subject: Option<String>,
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

    pub(crate) fn with(self, name: &'static str, value: impl Into<String>) -> Self {
        self.maybe(name, Some(value))
    }

    pub(crate) fn maybe(mut self, name: &'static str, value: Option<impl Into<String>>) -> Self {
        self.headers
            .extend(value.map(|value| (name.into(), value.into())));
        self
    }

    pub(crate) fn content(self, media_type: impl Into<String>, bytes: impl Into<Bytes>) -> Self {
        Self {
            body: Body::Bytes(bytes.into()),
            ..self.with("Content-Type", media_type)
        }
    }

    /// As `application/http`.
    pub(crate) fn to_message(&self) -> Vec<u8> {
        let reason = http::StatusCode::from_u16(self.status)
            .ok()
            .and_then(|status| status.canonical_reason());
        let mut head = format!("HTTP/1.1 {} {}\r\n", self.status, reason.unwrap_or("Error"));
        head.extend(
            self.headers()
                .map(|(name, value)| format!("{name}: {}\r\n", value.replace(['\r', '\n'], " "))),
        );
        head.extend(
            (!self.body().is_empty()).then(|| format!("Content-Length: {}\r\n", self.body().len())),
        );
        [head.as_bytes(), b"\r\n", self.body()].concat()
    }

    /// The HTTP status.
    pub fn status(&self) -> u16 {
        self.status
    }

    /// One header, by its name in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }

    /// Every header.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.headers.iter().map(|(name, value)| (&**name, &**value))
    }

    /// The body. That of a media stream is in [`Self::stream`] instead.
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
