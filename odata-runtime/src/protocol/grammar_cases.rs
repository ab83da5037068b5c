//! Checks the parsers of URLs, values and headers against the test cases of the OASIS grammars.

use std::any::TypeId;
use std::path::Path;

use yaml_rust2::{Yaml, YamlLoader};

use super::Request;
use super::http::preferences::Preferences;
use super::http::version;
use crate::model::{EnumType, Name};
use crate::registry::{EdmType, Element, EnumDescriptor, TypeName};
use crate::support::identifier::is_identifier;
use crate::support::limits::Limits;
use crate::url::{self, Literal, Options, ParsedExpr};
use crate::value::spatial::{ShapeKind, SpatialFamily};
use crate::value::{Primitive, text};

/// The cases that disagree, by their position in the file from 0, each with its reason.
type Exceptions = &'static [(usize, &'static str)];

/// The exceptions among the core cases. The parser knows no model, so a case that depends on what
/// a name stands for is refused later, by `plan`.
const CORE: Exceptions = &[
    (208, "needs the model: the root has no bound action"),
    (
        212,
        "needs the model: the name after the set is a function import",
    ),
    (240, "needs the model: $value follows a complex property"),
    (242, "needs the model: $value follows a stream property"),
    (262, "needs the model: the second cast could be an action"),
    (
        569,
        "lenient: any custom query option is accepted, not only those that the table names",
    ),
    (
        615,
        "strict: URL Conventions 5.1 forbids giving a system query option twice",
    ),
    (
        617,
        "strict: URL Conventions 5.1 forbids giving a system query option twice",
    ),
];

const AGGREGATION: Exceptions = &[
    (4, "needs the model: the operands are collections"),
    (
        13,
        "needs the model: the property could be a custom aggregate",
    ),
    (
        14,
        "needs the model: the property could be a custom aggregate",
    ),
    (
        35,
        "needs the model: the property could be a custom aggregate",
    ),
    (
        68,
        "needs the model: the path goes on after a primitive property",
    ),
    (96, "needs the model: the joined property is single-valued"),
    (
        154,
        "needs the model: the grouping path crosses a collection",
    ),
];

#[test]
#[ignore = "reads the OASIS cases in ../shared/reference/abnf"]
fn the_parsers_agree_with_the_oasis_cases() {
    let files = [
        ("odata-abnf-testcases.yaml", 840, CORE),
        ("odata-aggregation-testcases.yaml", 201, AGGREGATION),
    ];
    let mut surprises = Vec::new();
    let mut total_agreed = 0;
    let mut total_received = 0;
    for (file, total, exceptions) in files {
        let document = load(file);
        let cases = document["TestCases"].as_vec().unwrap();
        assert_eq!(
            cases.len(),
            total,
            "the positions of the exceptions are those of another edition of {file}"
        );
        let keys = document["Constraints"]["keyPathLiteral"].as_vec().unwrap();
        let parser = CaseParser {
            keys: keys.iter().map(|key| decoded(&scalar(key))).collect(),
            limits: Limits::default(),
        };
        let mut received = 0;
        let mut agreed = 0;
        for (position, case) in cases.iter().enumerate() {
            let name = scalar(&case["Name"]);
            let rule = scalar(&case["Rule"]);
            let input = scalar(&case["Input"]);
            let accepted = parser.accepts(&rule.to_ascii_lowercase(), &input);
            let disagrees =
                accepted.is_some_and(|accepted| accepted != case["FailAt"].is_badvalue());
            received += usize::from(accepted.is_some());
            agreed += usize::from(accepted.is_some() && !disagrees);
            let exception = exceptions.iter().find(|(listed, _)| *listed == position);
            match (disagrees, exception) {
                (true, Some((_, reason))) => println!("  {position} {name}: {reason}"),
                (true, None) => {
                    surprises.push(format!("{file} {position} ({rule}) disagrees: {input}"))
                }
                (false, Some(_)) => {
                    surprises.push(format!("{file} {position} is listed, but is no exception"))
                }
                (false, None) => {}
            }
        }
        println!(
            "{file}: {agreed} of {received} agree; {} more are text that no parser gets",
            total - received
        );
        total_agreed += agreed;
        total_received += received;
    }
    println!("{total_agreed} of {total_received} cases agree");
    assert!(surprises.is_empty(), "{}", surprises.join("\n"));
    assert!(
        total_agreed * 100 >= total_received * 98,
        "fewer than 98% agree"
    );
}

fn load(file: &str) -> Yaml {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../shared/reference/abnf")
        .join(file);
    let text = std::fs::read_to_string(&path)
        .unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    // The loader refuses a tab in a plain scalar; in a URL its escape means the same.
    YamlLoader::load_from_str(&text.replace('\t', "%09"))
        .unwrap()
        .remove(0)
}

/// The text of a scalar. YAML gives inputs such as `true` and `42` a type other than string.
fn scalar(value: &Yaml) -> String {
    match value {
        Yaml::String(text) | Yaml::Real(text) => text.clone(),
        Yaml::Integer(number) => number.to_string(),
        Yaml::Boolean(value) => value.to_string(),
        Yaml::Null => "null".to_owned(),
        other => panic!("{other:?} is not a scalar"),
    }
}

fn decoded(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8_lossy()
        .into_owned()
}

/// Gives the input of a case to the parser that is responsible for its rule.
struct CaseParser {
    /// The segments that the `Constraints` table calls keys.
    keys: Vec<String>,
    limits: Limits,
}

impl CaseParser {
    /// Whether the service accepts the input for this rule, or `None` if it never parses such text.
    fn accepts(&self, rule: &str, input: &str) -> Option<bool> {
        let expression = |text: &str| {
            url::expression("a case", &decoded(text), url::Grammar::V4, &self.limits).is_ok()
        };
        Some(match rule {
            // Only responses have context URLs, and the id of a batch part is opaque.
            "context" | "request-id" => return None,
            "odatauri" | "odatarelativeuri" if input.contains("$metadata#") => return None,
            "odatauri" => self.accepts_url(after_root(input)?),
            "odatarelativeuri" | "resourcepath" | "entitysetname" => self.accepts_url(input),
            "queryoptions" => self.options(input).is_some(),
            "filter" | "orderby" | "compute" | "expand" | "select" | "search" | "skiptoken"
            | "deltatoken" => self
                .only_option(input)
                .is_some_and(|name| name == format!("${rule}")),
            "systemqueryoption" => self
                .only_option(input)
                .is_some_and(|name| name.starts_with('$')),
            "customqueryoption" => self
                .only_option(input)
                .is_some_and(|name| !name.starts_with(['$', '@'])),
            "searchexpr" => self.only_option(&format!("$search={input}")).is_some(),
            "commonexpr" | "boolcommonexpr" | "firstmemberexpr" | "propertypathexpr"
            | "notexpr" | "isofexpr" => self.only_option(&format!("$filter={input}")).is_some(),
            "anyexpr" => expression(&format!("Products/{input}")),
            "stringinurl" => expression(&format!("[{input}]")),
            "functionparameter" => self.accepts_url(&format!("Function({input})")),
            "odataidentifier" => is_identifier(input),
            "header" | "prefer" => accepts_header(input)?,
            _ if rule.ends_with("preference") => accepts_preferences(input)?,
            "enumvalue" => pattern_enum().parse(input).is_ok(),
            "primitivevalue" => {
                pattern_enum().parse(input).is_ok()
                    || TYPES
                        .iter()
                        .any(|(_, primitive)| is_value(*primitive, input))
            }
            _ if rule.ends_with("value") => is_value(type_of(rule), input),
            _ => self.accepts_literal(rule, input),
        })
    }

    /// Segments are parsed on demand, so this parses each segment that the binder would parse.
    fn accepts_url(&self, input: &str) -> bool {
        url::parse(input, url::Grammar::V4, &self.limits).is_ok_and(|url| {
            url.path.iter().all(|segment| match segment.name() {
                "$crossjoin" => segment.joined_sets(&self.limits).is_ok(),
                _ if self.keys.contains(&segment.text) || segment.text.parse::<i64>().is_ok() => {
                    true
                }
                _ => segment.parse(&self.limits).is_ok(),
            })
        })
    }

    fn options(&self, query: &str) -> Option<Options> {
        url::parse(&format!("Products?{query}"), url::Grammar::V4, &self.limits)
            .ok()
            .map(|url| url.options)
    }

    /// The name of the option, if the query is exactly one.
    fn only_option(&self, query: &str) -> Option<String> {
        let [(name, _)] = <[_; 1]>::try_from(self.options(query)?.raw).ok()?;
        Some(name)
    }

    fn accepts_literal(&self, rule: &str, input: &str) -> bool {
        let Ok(ParsedExpr::Literal(literal)) =
            url::expression("a case", &decoded(input), url::Grammar::V4, &self.limits)
        else {
            return false;
        };
        match (rule, literal) {
            ("primitiveliteral", _)
            | ("null", Literal::Null)
            | ("stringliteral", Literal::String(_)) => true,
            ("enumliteral", Literal::Enum(_, members) | Literal::String(members)) => {
                pattern_enum().parse(&members).is_ok()
            }
            ("null" | "stringliteral" | "enumliteral", _) => false,
            ("boolean", literal) => matches!(literal, Literal::Boolean(_)),
            ("durationliteral", Literal::String(text)) => is_value(Primitive::Duration, &text),
            (_, Literal::Number(digits)) => {
                type_of(rule).is_numeric() && is_value(type_of(rule), &digits)
            }
            (_, Literal::Typed(primitive, _)) => primitive == type_of(rule),
            _ => false,
        }
    }
}

/// The part of a URL after the service root. The HTTP server parses everything before that part.
fn after_root(url: &str) -> Option<&str> {
    let roots = [
        "/service/",
        "/OData.svc/",
        "/Model.Container/",
        "//serviceRoot/",
    ];
    roots
        .into_iter()
        .find_map(|root| url.split_once(root))
        .map(|(_, rest)| rest)
}

/// The primitive type of a rule, by the start of the rule's name.
const TYPES: [(&str, Primitive); 17] = [
    ("binary", Primitive::Binary),
    ("boolean", Primitive::Boolean),
    ("byte", Primitive::Byte),
    ("datetimeoffset", Primitive::DateTimeOffset),
    ("date", Primitive::Date),
    ("decimal", Primitive::Decimal),
    ("double", Primitive::Double),
    ("duration", Primitive::Duration),
    (
        "geography",
        Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Any),
    ),
    (
        "geometry",
        Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Any),
    ),
    ("guid", Primitive::Guid),
    ("int16", Primitive::Int16),
    ("int32", Primitive::Int32),
    ("int64", Primitive::Int64),
    ("sbyte", Primitive::SByte),
    ("single", Primitive::Single),
    ("timeofday", Primitive::TimeOfDay),
];

fn type_of(rule: &str) -> Primitive {
    TYPES
        .iter()
        .find(|(name, _)| rule.starts_with(name))
        .unwrap_or_else(|| panic!("{rule} has no parser"))
        .1
}

/// The grammar has no ranges, so a well-formed value is accepted even if its type cannot hold it.
fn is_value(primitive: Primitive, input: &str) -> bool {
    !text::parse(primitive, input).is_err_and(|error| error.is_malformed())
}

/// The enumeration of the cases. Its last member has every bit, so that any number is a value.
fn pattern_enum() -> EnumType {
    const HERE: Element = Element::new(module_path!(), file!(), line!(), "");
    static DESCRIPTOR: EnumDescriptor = EnumDescriptor {
        element: HERE,
        name: TypeName {
            name: "Pattern",
            namespace: None,
            rust_type: TypeId::of::<i64>,
        },
        underlying: EdmType::primitive(Primitive::Int64),
        flags: true,
        members: &[(HERE, "Solid", 1), (HERE, "Yellow", 2), (HERE, "All", -1)],
    };
    EnumType {
        name: Name {
            namespace: "Sales".into(),
            simple: "Pattern".into(),
            qualified: "Sales.Pattern".into(),
        },
        descriptor: &DESCRIPTOR,
        underlying: Primitive::Int64,
        published: true,
        annotations: Vec::new(),
        member_annotations: Vec::new(),
    }
}

/// Returns `None` for a response header, and for a header whose value the service does not parse.
fn accepts_header(line: &str) -> Option<bool> {
    let (name, value) = line.split_once(':').unwrap();
    match name.to_ascii_lowercase().as_str() {
        "odata-version" | "odata-maxversion" => {
            Some(version::negotiate(&Request::get("").header(name, value)).is_ok())
        }
        "prefer" => accepts_preferences(value),
        "asyncresult" | "odata-entityid" | "odata-error" | "content-id" | "odata-isolation"
        | "isolation" => None,
        _ => panic!("{name} has no parser"),
    }
}

/// Returns `None` if the service ignores every preference in the list, as RFC 7240 allows.
fn accepts_preferences(list: &str) -> Option<bool> {
    let parsed = Preferences::parse(list);
    let understood = [
        ("maxpagesize", parsed.max_page_size.is_some()),
        ("return", parsed.return_representation.is_some()),
        ("include-annotations", parsed.include_annotations.is_some()),
        ("continue-on-error", parsed.continue_on_error.is_some()),
        ("track-changes", parsed.track_changes.is_some()),
        (
            "allow-entityreferences",
            parsed.allow_entity_references.is_some(),
        ),
        ("respond-async", parsed.respond_async.is_some()),
        ("wait", parsed.wait.is_some()),
        ("callback", parsed.callback.is_some()),
    ];
    understood
        .into_iter()
        .filter(|(name, _)| list.contains(name))
        .map(|(_, is_parsed)| is_parsed)
        .reduce(|all, is_parsed| all && is_parsed)
}
