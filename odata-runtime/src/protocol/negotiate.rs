//! Picks the format of a response from `$format`, `Accept` and `Accept-Charset`.

use super::Request;
use super::headers::{media_type, split};
use crate::error::{Code, ODataError, Result};
use crate::format::{MetadataLevel, Style, Syntax, Version};
use crate::support::wording::excerpt;

pub(super) const XML: &str = "application/xml";
pub(super) const FEED: &str = "application/atom+xml;type=feed";
pub(super) const ENTRY: &str = "application/atom+xml;type=entry";
pub(super) const SERVICE: &str = "application/atomsvc+xml";

/// The weight of a media type, and how specific the range is that gives it.
type Rank = (f32, u8);

/// One range of `Accept`.
struct Range<'a> {
    media_type: String,
    parameters: Vec<(String, &'a str)>,
    weight: f32,
}

fn ranges(header: &str) -> Vec<Range<'_>> {
    let range = |text| {
        let (media_type, mut parameters) = media_type(text);
        let weight = parameters
            .iter()
            .find(|(name, _)| name == "q")
            .map_or(1.0, |(_, weight)| weight.parse().unwrap_or(0.0));
        parameters.retain(|(name, value)| name != "q" && !(name == "charset" && is_utf8(value)));
        Range {
            media_type,
            parameters,
            weight,
        }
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
        if let Some(charsets) = request
            .value("Accept-Charset")
            .filter(|charsets| !charsets.is_empty())
        {
            let charsets = ranges(&charsets);
            let range = charsets
                .iter()
                .find(|range| is_utf8(&range.media_type))
                .or(charsets.iter().find(|range| range.media_type == "*"));
            if range.is_none_or(|range| range.weight <= 0.0) {
                return Err(Code::NotAcceptable
                    .error("Responses are in UTF-8, which Accept-Charset does not allow"));
            }
        }
        let Some(format) = format else {
            return Ok(Self(
                request
                    .value("Accept")
                    .filter(|accept| !accept.is_empty())
                    .map_or("*/*".to_owned(), Into::into),
            ));
        };
        match media_type(format).0.as_str() {
            "atom" => Ok(Self("application/atom+xml".to_owned())),
            "jsonverbose" | "verbosejson" => Ok(Self("application/json;odata=verbose".to_owned())),
            "json" | "xml" => Ok(Self(format!("application/{}", format.trim()))),
            _ => Ok(Self(format.to_owned())),
        }
    }

    /// The weight of a media type, and what `read` makes of the parameters of the range that gives it. The most specific
    /// range counts, and one whose parameters `read` does not know is passed over.
    fn weigh<T>(
        &self,
        offered: &str,
        read: impl Fn(&[(String, &str)]) -> Option<T>,
    ) -> Option<(Rank, T)> {
        let matching = ranges(&self.0).into_iter().rev().filter_map(|range| {
            let specificity = match range.media_type.strip_suffix('*') {
                None => (range.media_type == offered).then_some(2),
                Some("*/" | "") => Some(0),
                Some(start) => offered.starts_with(start).then_some(1),
            };
            Some((specificity?, range.weight, read(&range.parameters)?))
        });
        let best =
            matching.max_by(|one, other| one.0.cmp(&other.0).then(one.1.total_cmp(&other.1)));
        best.filter(|(_, weight, _)| *weight > 0.0)
            .map(|(specificity, weight, parameters)| ((weight, specificity), parameters))
    }

    fn refusal(&self, offered: &str) -> ODataError {
        Code::NotAcceptable.error(format!(
            "This resource is {offered}, and the request accepts only {}",
            excerpt(&self.0)
        ))
    }

    /// JSON or XML. `natural` is the media type that the resource has as XML.
    pub(super) fn style(&self, version: Version, natural: &'static str) -> Result<Style> {
        if !version.is_legacy() && matches!(&*self.0, "*/*" | "application/json") {
            return Ok(Style::default());
        }
        let json = self.weigh("application/json", |parameters| {
            json_style(version, parameters)
        });
        let essence = natural.split(';').next().unwrap_or(natural);
        // A browser lists XML beside HTML, and its user is better served by JSON.
        let is_browser = !version.is_legacy() && json.is_some() && self.0.contains("text/html");
        let offers = [
            (XML, XML),
            ("application/atom+xml", natural),
            (essence, natural),
        ]
        .into_iter()
        .filter(|_| !is_browser);
        let plain = |parameters: &[(String, &str)]| {
            parameters
                .iter()
                .all(|(name, _)| name == "type")
                .then_some(())
        };
        let xml = offers
            .filter_map(|(offer, media_type)| Some((self.weigh(offer, plain)?.0, media_type)));
        match (
            json,
            xml.max_by(|one, other| one.0.0.total_cmp(&other.0.0).then(one.0.1.cmp(&other.0.1))),
        ) {
            (Some((own, style)), other)
                if other.is_none_or(|(rank, _)| {
                    own > rank || (own == rank && !version.is_legacy())
                }) =>
            {
                Ok(style)
            }
            (_, Some((_, media_type))) => Ok(Style {
                syntax: Syntax::Xml(media_type),
                ..Style::default()
            }),
            _ => Err(self.refusal(&format!("application/json or {essence}"))),
        }
    }

    /// The offer that weighs most; of equals, the first.
    pub(super) fn choose(&self, offers: &[&'static str], known: &[&str]) -> Result<&'static str> {
        let plain = |parameters: &[(String, &str)]| {
            parameters
                .iter()
                .all(|(name, _)| known.contains(&name.as_str()))
                .then_some(())
        };
        let weighed = offers
            .iter()
            .rev()
            .filter_map(|offer| Some((self.weigh(offer, plain)?.0.0, *offer)));
        weighed
            .max_by(|one, other| one.0.total_cmp(&other.0))
            .map(|(_, offer)| offer)
            .ok_or_else(|| self.refusal(&offers.join(" or ")))
    }
}

/// What the parameters of a range for JSON ask for, unless one is unknown.
fn json_style(version: Version, parameters: &[(String, &str)]) -> Option<Style> {
    let syntax = match version {
        Version::V1 | Version::V2 => Syntax::Verbose,
        Version::V3 => Syntax::Light,
        Version::V4 | Version::V401 => Syntax::Json,
    };
    parameters.iter().try_fold(
        Style {
            syntax,
            ..Style::default()
        },
        |mut style, (name, value)| {
            match (
                syntax,
                name.strip_prefix("odata.").unwrap_or(name),
                value.to_ascii_lowercase().as_str(),
            ) {
                (Syntax::Json, "metadata", "minimal")
                | (Syntax::Light, "odata", "minimalmetadata" | "light") => {}
                (Syntax::Json, "metadata", "full") | (Syntax::Light, "odata", "fullmetadata") => {
                    style.metadata = MetadataLevel::Full
                }
                (Syntax::Json, "metadata", "none") | (Syntax::Light, "odata", "nometadata") => {
                    style.metadata = MetadataLevel::None
                }
                (Syntax::Light | Syntax::Verbose, "odata", "verbose") => {
                    style.syntax = Syntax::Verbose
                }
                (_, "streaming", "true" | "false")
                | (Syntax::Json, "exponentialdecimals", "true" | "false") => {}
                (Syntax::Json, "ieee754compatible", flag) => style.ieee754 = flag.parse().ok()?,
                _ => return None,
            }
            Some(style)
        },
    )
}

/// The format of an error, which goes out even if the URL or the headers are at fault.
pub(super) fn for_error(request: &Request, version: Version) -> Syntax {
    let query = request
        .url
        .split_once('?')
        .map_or("", |(_, query)| query)
        .split('&');
    let mut options =
        query.map(|pair| percent_encoding::percent_decode_str(pair).decode_utf8_lossy());
    let format = options.find_map(|pair| Some(pair.strip_prefix("$format=")?.to_owned()));
    let style = Acceptable::of(request, format.as_deref())
        .and_then(|acceptable| acceptable.style(version, XML));
    style.map_or(
        if version.is_legacy() {
            Syntax::Xml(XML)
        } else {
            Syntax::Json
        },
        |style| style.syntax,
    )
}
