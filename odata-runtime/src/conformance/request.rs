//! Sends a generated request, collects all the pages of its response, and compares two responses.

use std::collections::VecDeque;
use std::fmt;

use crate::Service;
use crate::protocol::Request;
use crate::support::json::Json;
use crate::support::limits::Limit;

/// The most pages that are read of one response, so that endless next links cannot hang the run.
const MAX_PAGES: usize = 200;

/// A request that is sent to both services.
pub(super) struct GeneratedRequest {
    method: &'static str,
    url: String,
    pub(super) body: Option<Json>,
    /// The value of the `odata.maxpagesize` preference, if the request has one.
    pub(super) page_size: Option<usize>,
    /// Whether the request has `If-Match: *`.
    pub(super) if_match_any: bool,
    /// Whether the request creates an entity with a generated value, and so may use up a number.
    pub(super) generates_number: bool,
}

fn json_text(json: &Json) -> String {
    String::from_utf8_lossy(&json.to_bytes()).into_owned()
}

impl GeneratedRequest {
    pub(super) fn new(method: &'static str, url: String) -> Self {
        Self {
            method,
            url,
            body: None,
            page_size: None,
            if_match_any: false,
            generates_number: false,
        }
    }

    fn headers(&self) -> Vec<(&'static str, String)> {
        let mut headers = Vec::new();
        if let Some(size) = self.page_size {
            headers.push(("Prefer", format!("odata.maxpagesize={size}")));
        }
        if self.if_match_any {
            headers.push(("If-Match", "*".to_owned()));
        }
        headers
    }

    fn with_headers(&self, mut request: Request) -> Request {
        for (name, value) in self.headers() {
            request = request.header(name, value);
        }
        request
    }

    /// Sends the request, and follows every next link, including those of expanded collections.
    pub(super) async fn send(&self, service: &Service) -> PagedResponse {
        let mut first = self.with_headers(Request::new(self.method, &self.url));
        if let Some(body) = &self.body {
            first = first.json(json_text(body));
        }
        let mut queue = VecDeque::from([first]);
        let mut pages = Vec::new();
        while pages.len() < MAX_PAGES
            && let Some(request) = queue.pop_front()
        {
            let response = service.handle(request).await;
            let bytes = match response.stream() {
                Some(stream) => stream
                    .bytes()
                    .await
                    .unwrap_or_else(|error| error.to_string().into_bytes()),
                None => response.body().to_vec(),
            };
            let text = String::from_utf8_lossy(&bytes);
            let mut body =
                Json::parse(&text, Limit::STORED_NESTING).unwrap_or_else(|_| Json::string(&*text));
            let mut links = Vec::new();
            take_links(&mut body, &mut links);
            for link in &links {
                queue.push_back(self.with_headers(Request::new("GET", link)));
            }
            pages.push(ResponsePage {
                status: response.status(),
                body,
            });
        }
        PagedResponse { pages }
    }
}

impl fmt::Display for GeneratedRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.url)?;
        for (name, value) in self.headers() {
            write!(f, " [{name}: {value}]")?;
        }
        if let Some(body) = &self.body {
            write!(f, " {}", json_text(body))?;
        }
        Ok(())
    }
}

/// Moves the next links out of a body and leaves empty strings, because the tokens in the links
/// differ between services.
fn take_links(json: &mut Json, links: &mut Vec<String>) {
    match json {
        Json::Array(items) => {
            for item in items {
                take_links(item, links);
            }
        }
        Json::Object(members) => {
            for (name, value) in members {
                let is_next_link = name.ends_with("@odata.nextLink") || name.ends_with("@nextLink");
                match value {
                    Json::String(link) if is_next_link => links.push(std::mem::take(link)),
                    _ => take_links(value, links),
                }
            }
        }
        _ => {}
    }
}

struct ResponsePage {
    status: u16,
    body: Json,
}

impl ResponsePage {
    /// Whether two pages agree. The bodies of errors may differ.
    fn matches(&self, other: &Self) -> bool {
        self.status == other.status && (self.status >= 400 || is_same_json(&self.body, &other.body))
    }
}

impl fmt::Display for ResponsePage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.status, json_text(&self.body))
    }
}

/// The response to a request, followed by the responses to its next links.
pub(super) struct PagedResponse {
    pages: Vec<ResponsePage>,
}

impl PagedResponse {
    pub(super) fn is_success(&self) -> bool {
        self.pages.iter().all(|page| page.status < 400)
    }

    /// The members of a set, or the entity of a singleton.
    pub(super) fn entities(&self) -> impl Iterator<Item = &Json> {
        self.pages
            .iter()
            .filter(|page| page.status == 200)
            .flat_map(|page| match page.body.get("value") {
                Some(Json::Array(members)) => members.as_slice(),
                _ => std::slice::from_ref(&page.body),
            })
    }

    /// Describes the first page that differs, or returns `None` if none does. The numbers of pages
    /// need no check, because an extra page comes from an extra link on an earlier page.
    pub(super) fn difference(&self, candidate: &Self) -> Option<String> {
        for (index, (expected, found)) in self.pages.iter().zip(&candidate.pages).enumerate() {
            if !expected.matches(found) {
                let page = index + 1;
                return Some(format!(
                    "page {page}\nreference: {expected}\ncandidate: {found}"
                ));
            }
        }
        None
    }
}

/// Whether two values are equal, apart from the notation of numbers and the order of members.
fn is_same_json(left: &Json, right: &Json) -> bool {
    match (left, right) {
        (Json::Number(left), Json::Number(right)) => {
            ExactNumber::parse(left) == ExactNumber::parse(right)
        }
        (Json::Array(left), Json::Array(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|(a, b)| is_same_json(a, b))
        }
        (Json::Object(left_members), Json::Object(right_members)) => {
            left_members.len() == right_members.len()
                && left_members.iter().all(|(name, value)| {
                    right
                        .get(name)
                        .is_some_and(|found| is_same_json(value, found))
                })
        }
        _ => left == right,
    }
}

/// A JSON number in a form that is the same for every notation of its value. The default is zero.
#[derive(Debug, Default, PartialEq)]
struct ExactNumber {
    is_negative: bool,
    /// The significant digits, with no zero at either end.
    digits: String,
    /// The power of ten by which the digits are multiplied.
    exponent: i64,
}

impl ExactNumber {
    fn parse(number: &str) -> Self {
        let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let all_digits = format!("{}{fraction}", whole.trim_start_matches('-'));
        let digits = all_digits.trim_matches('0');
        if digits.is_empty() {
            return Self::default();
        }
        let trailing_zeros = all_digits.len() - all_digits.trim_end_matches('0').len();
        let shift = trailing_zeros as i64 - fraction.len() as i64;
        Self {
            is_negative: number.starts_with('-'),
            digits: digits.to_owned(),
            exponent: exponent.parse().unwrap_or(i64::MAX).saturating_add(shift),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::ExactNumber;

    #[test]
    fn numbers_are_equal_by_exact_value() {
        for (left, right) in [
            ("1.50", "1.5"),
            ("100", "1E+2"),
            ("0.015", "15e-3"),
            ("-0.0", "0"),
        ] {
            assert_eq!(ExactNumber::parse(left), ExactNumber::parse(right));
        }
        for (left, right) in [
            ("9007199254740993", "9007199254740992"),
            ("10", "1"),
            ("-1", "1"),
        ] {
            assert_ne!(ExactNumber::parse(left), ExactNumber::parse(right));
        }
    }
}
