//! Picks the format of a response from `$format`, `Accept` and `Accept-Charset`.

use super::Request;
use super::headers::{media_type, split};
use crate::error::{Code, ODataError, Result};
use crate::format::json::{Metadata, Style};
use crate::wording::excerpt;

/// One range of `Accept`.
struct Range<'a> {
    media_type: String,
    parameters: Vec<(String, &'a str)>,
    weight: f32,
}

fn ranges(header: &str) -> Vec<Range<'_>> {
    let range = |text| {
        let (media_type, mut parameters) = media_type(text);
        let weight =
            parameters.iter().find(|(name, _)| name == "q").map_or(1.0, |(_, weight)| weight.parse().unwrap_or(0.0));
        parameters.retain(|(name, value)| name != "q" && !(name == "charset" && is_utf8(value)));
        Range { media_type, parameters, weight }
    };
    split(header, ',').map(range).collect()
}

fn is_utf8(charset: &str) -> bool {
    charset.eq_ignore_ascii_case("utf-8") || charset.eq_ignore_ascii_case("utf8")
}

/// What a client accepts.
pub(super) struct Acceptable(String);

impl Acceptable {
    pub(super) fn of(request: &Request, format: Option<&str>) -> Result<Self> {
        if let Some(charsets) = request.value("Accept-Charset").filter(|charsets| !charsets.is_empty()) {
            let charsets = ranges(&charsets);
            let range = charsets
                .iter()
                .find(|range| is_utf8(&range.media_type))
                .or(charsets.iter().find(|range| range.media_type == "*"));
            if range.is_none_or(|range| range.weight <= 0.0) {
                return Err(Code::NotAcceptable.error("Responses are in UTF-8, which Accept-Charset does not allow"));
            }
        }
        let Some(format) = format else {
            return Ok(Self(
                request.value("Accept").filter(|accept| !accept.is_empty()).map_or("*/*".to_owned(), Into::into),
            ));
        };
        match media_type(format).0.as_str() {
            "atom" | "application/atom+xml" => Err(ODataError::not_implemented("The Atom format")),
            "json" | "xml" => Ok(Self(format!("application/{}", format.trim()))),
            _ => Ok(Self(format.to_owned())),
        }
    }

    /// The weight of a media type, and what `read` makes of the parameters of the range that gives it. The most specific
    /// range counts, and one whose parameters `read` does not know is passed over.
    fn weigh<T>(&self, offered: &str, read: impl Fn(&[(String, &str)]) -> Option<T>) -> Option<(f32, T)> {
        let matching = ranges(&self.0).into_iter().rev().filter_map(|range| {
            let specificity = match range.media_type.strip_suffix('*') {
                None => (range.media_type == offered).then_some(2),
                Some("*/" | "") => Some(0),
                Some(start) => offered.starts_with(start).then_some(1),
            };
            Some((specificity?, range.weight, read(&range.parameters)?))
        });
        let best = matching.max_by(|one, other| one.0.cmp(&other.0).then(one.1.total_cmp(&other.1)));
        best.filter(|(_, weight, _)| *weight > 0.0).map(|(_, weight, parameters)| (weight, parameters))
    }

    fn refusal(&self, offered: &str) -> ODataError {
        Code::NotAcceptable
            .error(format!("This resource is {offered}, and the request accepts only {}", excerpt(&self.0)))
    }

    pub(super) fn json(&self) -> Result<Style> {
        let style = |parameters: &[(String, &str)]| {
            parameters.iter().try_fold(Style::default(), |mut style, (name, value)| {
                match (name.strip_prefix("odata.").unwrap_or(name), value.to_ascii_lowercase().as_str()) {
                    ("metadata", "minimal") | ("streaming" | "exponentialdecimals", "true" | "false") => {}
                    ("metadata", "full") => style.metadata = Metadata::Full,
                    ("metadata", "none") => style.metadata = Metadata::None,
                    ("ieee754compatible", flag) => style.ieee754 = flag.parse().ok()?,
                    _ => return None,
                }
                Some(style)
            })
        };
        self.weigh("application/json", style).map(|(_, style)| style).ok_or_else(|| self.refusal("application/json"))
    }

    /// The offer that weighs most; of equals, the first.
    pub(super) fn choose(&self, offers: &[&'static str], known: &[&str]) -> Result<&'static str> {
        let plain = |parameters: &[(String, &str)]| {
            parameters.iter().all(|(name, _)| known.contains(&name.as_str())).then_some(())
        };
        let weighed = offers.iter().rev().filter_map(|offer| Some((self.weigh(offer, plain)?.0, *offer)));
        weighed
            .max_by(|one, other| one.0.total_cmp(&other.0))
            .map(|(_, offer)| offer)
            .ok_or_else(|| self.refusal(&offers.join(" or ")))
    }
}
