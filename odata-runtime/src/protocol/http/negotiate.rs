//! Picks the format of a response from `$format`, `Accept` and `Accept-Charset`.

use std::cmp::Ordering;

use percent_encoding::percent_decode_str;

use crate::error::{Code, ODataError, Result};
use crate::format::{MetadataLevel, Style, Syntax, Version};
use crate::protocol::Request;
use crate::support::header_value::{HeaderParameter, split_list};
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;

pub(in crate::protocol) const JSON: &str = "application/json";
pub(in crate::protocol) const XML: &str = "application/xml";
pub(in crate::protocol) const ATOM_FEED: &str = "application/atom+xml;type=feed";
pub(in crate::protocol) const ATOM_ENTRY: &str = "application/atom+xml;type=entry";
pub(in crate::protocol) const ATOM_SERVICE: &str = "application/atomsvc+xml";
const CSV: &str = "text/csv";
const ATOM: &str = "application/atom+xml";

/// How closely a media range names a media type, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum RangeMatch {
    /// `*/*`
    AnyType,
    /// `application/*`
    AnySubtype,
    Exact,
}

/// How much a client wants a media type.
#[derive(Clone, Copy)]
struct Rank {
    weight: f32,
    /// The specificity of the range that gives the weight.
    specificity: RangeMatch,
}

impl Rank {
    fn compare(&self, other: &Self) -> Ordering {
        let by_weight = self.weight.total_cmp(&other.weight);
        by_weight.then(self.specificity.cmp(&other.specificity))
    }
}

/// A format that the client accepts.
struct Ranked<T> {
    rank: Rank,
    format: T,
}

/// One element of `Accept` or of `Accept-Charset`.
struct MediaRange<'a> {
    media_type: MediaType<'a>,
    /// The parameters other than the weight and a charset of UTF-8, which every response has.
    parameters: Vec<HeaderParameter<'a>>,
    weight: f32,
}

impl<'a> MediaRange<'a> {
    fn parse(text: &'a str) -> Self {
        let media_type = MediaType::parse(text);
        let weight = media_type
            .parameter("q")
            .map_or(1.0, |weight| weight.parse().unwrap_or(0.0));
        let parameters = media_type
            .parameters()
            .filter(|parameter| parameter.name != "q")
            .filter(|parameter| !(parameter.name == "charset" && is_utf8(parameter.value)))
            .collect();
        Self {
            media_type,
            parameters,
            weight,
        }
    }

    /// Returns `None` if the range does not include the media type.
    fn specificity_for(&self, media_type: &str) -> Option<RangeMatch> {
        let range = self.media_type.essence();
        match range.strip_suffix('*') {
            None if range == media_type => Some(RangeMatch::Exact),
            Some("*/" | "") => Some(RangeMatch::AnyType),
            Some(prefix) if media_type.starts_with(prefix) => Some(RangeMatch::AnySubtype),
            _ => None,
        }
    }
}

fn parse_ranges(header: &str) -> Vec<MediaRange<'_>> {
    split_list(header, ',').map(MediaRange::parse).collect()
}

fn is_utf8(charset: &str) -> bool {
    charset.eq_ignore_ascii_case("utf-8") || charset.eq_ignore_ascii_case("utf8")
}

fn check_accept_charset(request: &Request) -> Result<()> {
    let header = request.header_value("Accept-Charset").unwrap_or_default();
    if header.is_empty() {
        return Ok(());
    }
    let ranges = parse_ranges(&header);
    let utf8 = ranges
        .iter()
        .find(|range| is_utf8(range.media_type.essence()));
    let wildcard = ranges
        .iter()
        .find(|range| range.media_type.essence() == "*");
    if utf8.or(wildcard).is_none_or(|range| range.weight <= 0.0) {
        return Err(Code::NotAcceptable
            .error("Responses are in UTF-8, which Accept-Charset does not allow"));
    }
    Ok(())
}

/// The media ranges that a client accepts, in the syntax of `Accept`.
pub(in crate::protocol) struct AcceptedFormats(String);

impl AcceptedFormats {
    /// `format_option` is the value of `$format`, which takes the place of `Accept`.
    pub(in crate::protocol) fn of(request: &Request, format_option: Option<&str>) -> Result<Self> {
        check_accept_charset(request)?;
        let Some(format) = format_option else {
            return Ok(Self(match request.header_value("Accept") {
                Some(accept) if !accept.is_empty() => accept.into_owned(),
                _ => "*/*".to_owned(),
            }));
        };
        Ok(Self(match MediaType::parse(format).essence() {
            "atom" => ATOM.to_owned(),
            "csv" => format!("text/{}", format.trim()),
            "jsonverbose" | "verbosejson" => "application/json;odata=verbose".to_owned(),
            "json" | "xml" => format!("application/{}", format.trim()),
            _ => format.to_owned(),
        }))
    }

    /// Whether the client names CSV, and wants it more than any other format.
    pub(in crate::protocol) fn prefers_csv(&self) -> bool {
        if matches!(&*self.0, "*/*" | JSON) {
            return false;
        }
        let has_header = |parameter: &HeaderParameter<'_>| {
            parameter.name == "header" && parameter.value.eq_ignore_ascii_case("present")
        };
        let csv = self.rank(CSV, |parameters| {
            parameters.iter().all(has_header).then_some(())
        });
        let Some(csv) = csv.filter(|csv| csv.rank.specificity == RangeMatch::Exact) else {
            return false;
        };
        [JSON, XML, ATOM]
            .into_iter()
            .filter_map(|other| self.rank(other, |_| Some(())))
            .all(|other| csv.rank.compare(&other.rank).is_gt())
    }

    /// Chooses between JSON and XML. `xml_type` is the media type that the resource has as XML.
    pub(in crate::protocol) fn choose_style(
        &self,
        version: Version,
        xml_type: &'static str,
    ) -> Result<Style> {
        if !version.is_legacy() && matches!(&*self.0, "*/*" | JSON) {
            return Ok(Style::default());
        }
        let json = self.rank(JSON, |parameters| json_style(version, parameters));
        // A browser lists XML beside HTML, and its user is better served by JSON.
        let is_browser = !version.is_legacy() && json.is_some() && self.0.contains("text/html");
        let xml = if is_browser {
            None
        } else {
            self.rank_xml(xml_type)
        };
        // A tie goes to JSON in version 4, and to XML in earlier versions.
        let beats = |json: Rank, xml: Rank| match json.compare(&xml) {
            Ordering::Greater => true,
            Ordering::Equal => !version.is_legacy(),
            Ordering::Less => false,
        };
        match (json, xml) {
            (Some(json), None) => Ok(json.format),
            (Some(json), Some(xml)) if beats(json.rank, xml.rank) => Ok(json.format),
            (_, Some(xml)) => Ok(Style {
                syntax: Syntax::Xml(xml.format),
                ..Style::default()
            }),
            (None, None) => {
                let xml_type = MediaType::parse(xml_type);
                Err(self.not_acceptable(&format!("{JSON} or {}", xml_type.essence())))
            }
        }
    }

    /// Chooses the available media type with the greatest weight, and the first among equals. A
    /// range counts only if all its parameters are among `allowed_parameters`.
    pub(in crate::protocol) fn choose_media_type(
        &self,
        available: &[&'static str],
        allowed_parameters: &[&str],
    ) -> Result<&'static str> {
        // Of equal elements `max_by` returns the last, so the order is reversed.
        available
            .iter()
            .rev()
            .filter_map(|media_type| self.rank_as(media_type, allowed_parameters, media_type))
            .max_by(|left, right| left.rank.weight.total_cmp(&right.rank.weight))
            .map(|best| best.format)
            .ok_or_else(|| self.not_acceptable(&available.join(" or ")))
    }

    /// The best of the ways to ask for XML, with the `Content-Type` that answers it.
    fn rank_xml(&self, xml_type: &'static str) -> Option<Ranked<&'static str>> {
        let candidates = [
            self.rank_as(XML, &["type"], XML),
            self.rank_as(ATOM, &["type"], xml_type),
            self.rank_as(MediaType::parse(xml_type).essence(), &["type"], xml_type),
        ];
        candidates
            .into_iter()
            .flatten()
            .max_by(|left, right| left.rank.compare(&right.rank))
    }

    /// Ranks a media type whose parameters do not affect the response, which has `content_type`.
    fn rank_as(
        &self,
        media_type: &str,
        allowed_parameters: &[&str],
        content_type: &'static str,
    ) -> Option<Ranked<&'static str>> {
        self.rank(media_type, |parameters| {
            let are_allowed = parameters
                .iter()
                .all(|parameter| allowed_parameters.contains(&&*parameter.name));
            are_allowed.then_some(content_type)
        })
    }

    /// Ranks a media type by the most specific range that includes it, or returns `None` if the
    /// client does not accept it. `format_of` tells which format the parameters of a range ask for;
    /// a range for which it returns `None` is passed over.
    fn rank<T>(
        &self,
        media_type: &str,
        format_of: impl Fn(&[HeaderParameter<'_>]) -> Option<T>,
    ) -> Option<Ranked<T>> {
        // Of equal elements `max_by` returns the last, so the order is reversed.
        let matches = parse_ranges(&self.0).into_iter().rev().filter_map(|range| {
            let rank = Rank {
                weight: range.weight,
                specificity: range.specificity_for(media_type)?,
            };
            let format = format_of(&range.parameters)?;
            Some(Ranked { rank, format })
        });
        let most_specific = matches.max_by(|left, right| {
            let by_specificity = left.rank.specificity.cmp(&right.rank.specificity);
            by_specificity.then(left.rank.weight.total_cmp(&right.rank.weight))
        });
        most_specific.filter(|ranked| ranked.rank.weight > 0.0)
    }

    fn not_acceptable(&self, available: &str) -> ODataError {
        Code::NotAcceptable.error(format!(
            "This resource is {available}, and the request accepts only {}",
            excerpt(&self.0)
        ))
    }
}

/// The style that the parameters of a range for JSON ask for, or `None` if one of them is unknown.
fn json_style(version: Version, parameters: &[HeaderParameter<'_>]) -> Option<Style> {
    let syntax = match version {
        Version::V1 | Version::V2 => Syntax::Verbose,
        Version::V3 => Syntax::Light,
        Version::V4 | Version::V401 => Syntax::Json,
    };
    let mut style = Style {
        syntax,
        ..Style::default()
    };
    for HeaderParameter { name, value } in parameters {
        let name = name.strip_prefix("odata.").unwrap_or(name);
        match (syntax, name, value.to_ascii_lowercase().as_str()) {
            (Syntax::Json, "metadata", "minimal")
            | (Syntax::Light, "odata", "minimalmetadata" | "light") => {}
            (Syntax::Json, "metadata", "full") | (Syntax::Light, "odata", "fullmetadata") => {
                style.metadata = MetadataLevel::Full;
            }
            (Syntax::Json, "metadata", "none") | (Syntax::Light, "odata", "nometadata") => {
                style.metadata = MetadataLevel::None;
            }
            (Syntax::Light | Syntax::Verbose, "odata", "verbose") => style.syntax = Syntax::Verbose,
            (_, "streaming", "true" | "false")
            | (Syntax::Json, "exponentialdecimals", "true" | "false") => {}
            (Syntax::Json, "ieee754compatible", flag) => style.ieee754 = flag.parse().ok()?,
            _ => return None,
        }
    }
    Some(style)
}

/// The syntax of an error response, which must go out even if the URL or the headers are at fault.
pub(super) fn error_syntax(request: &Request, version: Version) -> Syntax {
    let (_, query) = request.url.split_once('?').unwrap_or_default();
    let format_option = query.split('&').find_map(|option| {
        let option = percent_decode_str(option).decode_utf8_lossy();
        option.strip_prefix("$format=").map(str::to_owned)
    });
    let style = AcceptedFormats::of(request, format_option.as_deref())
        .and_then(|accepted| accepted.choose_style(version, XML));
    match style {
        Ok(style) => style.syntax,
        Err(_) if version.is_legacy() => Syntax::Xml(XML),
        Err(_) => Syntax::Json,
    }
}
