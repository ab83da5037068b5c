//! One request, all the pages of its answer, and what makes two answers equal.

use std::collections::VecDeque;
use std::fmt;

use crate::Service;
use crate::protocol::Request;
use crate::support::json::Json;
use crate::support::limits::Limit;

/// Next links that never end must not hang the run.
const MOST_PAGES: usize = 200;

pub(super) struct Probe {
    method: &'static str,
    url: String,
    pub(super) body: Option<Json>,
    pub(super) page_size: Option<usize>,
    pub(super) any_version: bool,
    pub(super) draws_number: bool,
}

fn text(json: &Json) -> String {
    String::from_utf8_lossy(&json.to_bytes()).into_owned()
}

impl Probe {
    pub(super) fn new(method: &'static str, url: String) -> Self {
        Self {
            method,
            url,
            body: None,
            page_size: None,
            any_version: false,
            draws_number: false,
        }
    }

    fn headers(&self) -> impl Iterator<Item = (&'static str, String)> {
        let prefer = self
            .page_size
            .map(|size| ("Prefer", format!("odata.maxpagesize={size}")));
        prefer
            .into_iter()
            .chain(self.any_version.then(|| ("If-Match", "*".to_owned())))
    }

    fn request(&self, method: &str, url: &str) -> Request {
        self.headers()
            .fold(Request::new(method, url), |request, (name, value)| {
                request.header(name, value)
            })
    }

    pub(super) async fn ask(&self, service: &Service) -> Answer {
        let first = self
            .body
            .iter()
            .fold(self.request(self.method, &self.url), |request, body| {
                request.json(text(body))
            });
        let (mut waiting, mut pages) = (VecDeque::from([first]), Vec::new());
        while pages.len() < MOST_PAGES
            && let Some(request) = waiting.pop_front()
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
            waiting.extend(links.iter().map(|link| self.request("GET", link)));
            pages.push(Page {
                status: response.status(),
                body,
            });
        }
        Answer { pages }
    }
}

impl fmt::Display for Probe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.url)?;
        self.headers()
            .try_for_each(|(name, value)| write!(f, " [{name}: {value}]"))?;
        self.body
            .iter()
            .try_for_each(|body| write!(f, " {}", text(body)))
    }
}

/// Moves the next links out of a body, because their tokens are each service's own.
fn take_links(json: &mut Json, links: &mut Vec<String>) {
    match json {
        Json::Array(members) => members
            .iter_mut()
            .for_each(|member| take_links(member, links)),
        Json::Object(members) => members.iter_mut().for_each(|(name, value)| match value {
            Json::String(link)
                if name.ends_with("@odata.nextLink") || name.ends_with("@nextLink") =>
            {
                links.push(std::mem::take(link));
            }
            _ => take_links(value, links),
        }),
        _ => {}
    }
}

struct Page {
    status: u16,
    body: Json,
}

pub(super) struct Answer {
    pages: Vec<Page>,
}

impl Answer {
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

    /// The first page that differs. A page that has one link more differs, so the numbers of pages need no check.
    pub(super) fn difference(&self, found: &Self) -> Option<String> {
        let differ = |one: &Page, other: &Page| {
            one.status != other.status || (one.status < 400 && !same(&one.body, &other.body))
        };
        let ((one, other), page) = self
            .pages
            .iter()
            .zip(&found.pages)
            .zip(1..)
            .find(|((one, other), _)| differ(one, other))?;
        let shown = |page: &Page| format!("{} {}", page.status, text(&page.body));
        Some(format!(
            "page {page}\nreference: {}\ncandidate: {}",
            shown(one),
            shown(other)
        ))
    }
}

fn same(one: &Json, other: &Json) -> bool {
    match (one, other) {
        (Json::Number(one), Json::Number(other)) => exact(one) == exact(other),
        (Json::Array(one), Json::Array(other)) => {
            one.len() == other.len() && one.iter().zip(other).all(|(a, b)| same(a, b))
        }
        (Json::Object(members), Json::Object(others)) => {
            members.len() == others.len()
                && members
                    .iter()
                    .all(|(name, value)| other.get(name).is_some_and(|found| same(value, found)))
        }
        _ => one == other,
    }
}

/// A number's sign, significant digits and power of ten.
fn exact(number: &str) -> (bool, String, i64) {
    let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = format!("{}{fraction}", whole.trim_start_matches('-'));
    let digits = all.trim_matches('0');
    if digits.is_empty() {
        return (false, String::new(), 0);
    }
    let shift = (all.len() - all.trim_end_matches('0').len()) as i64 - fraction.len() as i64;
    (
        number.starts_with('-'),
        digits.to_owned(),
        exponent.parse().unwrap_or(i64::MAX).saturating_add(shift),
    )
}

#[cfg(test)]
mod tests {
    use super::exact;

    #[test]
    fn numbers_are_equal_by_exact_value() {
        for (one, other) in [
            ("1.50", "1.5"),
            ("100", "1E+2"),
            ("0.015", "15e-3"),
            ("-0.0", "0"),
        ] {
            assert_eq!(exact(one), exact(other));
        }
        for (one, other) in [
            ("9007199254740993", "9007199254740992"),
            ("10", "1"),
            ("-1", "1"),
        ] {
            assert_ne!(exact(one), exact(other));
        }
    }
}
