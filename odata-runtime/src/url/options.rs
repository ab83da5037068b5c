//! Query options, at the top of a URL and nested in `$select` and `$expand`.

use super::decode::{decode, decode_search, decode_value};
use super::parser::{Parser, check_length, is_blank};
use super::{Item, Levels, Options};
use crate::error::{Code, Result};
use crate::support::identifier::is_identifier;
use crate::support::limits::Limits;
use crate::support::wording::{excerpt, suggestion};

/// The options whose value is plain text.
const OPAQUE: [&str; 5] = [
    "$format",
    "$id",
    "$skiptoken",
    "$deltatoken",
    "$schemaversion",
];

const PARSED: [&str; 12] = [
    "$apply", "$compute", "$count", "$expand", "$filter", "$index", "$levels", "$orderby",
    "$search", "$select", "$skip", "$top",
];

/// The system option that a name stands for: case does not matter, and mostly the `$` does not (Protocol 11.2.1).
/// Before version 4, a name without it is the application's.
fn system_option(name: &str, legacy: bool) -> Option<&'static str> {
    if legacy {
        return super::legacy::OPTIONS
            .into_iter()
            .find(|option| option.eq_ignore_ascii_case(name));
    }
    let bare = |option: &str| {
        option
            .get(1..)
            .is_some_and(|bare| bare.eq_ignore_ascii_case(name))
            && !option.ends_with("token")
    };
    PARSED
        .into_iter()
        .chain(OPAQUE)
        .find(|option| option.eq_ignore_ascii_case(name) || bare(option))
}

pub(super) fn query(query: &str, legacy: bool, limits: &Limits) -> Result<Options> {
    let mut options = Options {
        legacy,
        ..Options::default()
    };
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decode(name)?;
        let value = match system_option(&name, legacy) {
            // An id is a path, in which a plus is a plus.
            Some("$id" | "$format") => decode(value)?,
            Some("$search") => decode_search(value)?,
            _ => decode_value(value)?,
        };
        // Of all options only `$search` may have blanks after its equals sign.
        if let Some(option) = system_option(&name, legacy)
            .filter(|option| PARSED.contains(option) && *option != "$search")
            && value.starts_with(is_blank)
        {
            return Err(Parser::new(option, &value, legacy, limits)
                .expected("the value, with no blank before it"));
        }
        options.add(&name, &value, limits)?;
    }
    Ok(options)
}

impl Options {
    /// The options of `/$count`.
    pub(crate) const COUNT: &[&str] = &["$filter", "$search"];
    /// The options of `/$ref`.
    pub(crate) const REFERENCES: &[&str] =
        &["$filter", "$search", "$orderby", "$skip", "$top", "$count"];
    const NESTED: &[&str] = &[
        "$filter", "$search", "$orderby", "$skip", "$top", "$count", "$select", "$expand",
        "$compute", "$apply", "$levels",
    ];

    pub(super) fn add(&mut self, name: &str, value: &str, limits: &Limits) -> Result<()> {
        let known = system_option(name, self.legacy);
        if self.legacy && known.is_none() && name.starts_with('$') {
            return Err(super::legacy::unknown_option(name));
        }
        let name = known.unwrap_or(name);
        self.note(name, value)?;
        if OPAQUE.contains(&name) && value.is_empty() {
            Err(Code::InvalidQueryOption.error(format!("{name} needs a value")))
        } else if (known.is_some() && !OPAQUE.contains(&name))
            || name.strip_prefix('@').is_some_and(is_identifier)
        {
            Parser::new(name, value, self.legacy, limits).whole(|parser| parser.option(name, self))
        } else if name == "$id" {
            self.id = Some(value.to_owned());
            Ok(())
        } else if name.starts_with(['$', '@']) && !OPAQUE.contains(&name) {
            let advice = match name {
                "$inlinecount" => "; in OData 4 it is $count=true".to_owned(),
                _ => suggestion(name, PARSED.into_iter().chain(OPAQUE)),
            };
            Err(Code::InvalidQueryOption
                .error(format!("{} is not a query option{advice}", excerpt(name))))
        } else {
            Ok(())
        }
    }

    fn note(&mut self, name: &str, value: &str) -> Result<()> {
        check_length(self.written.len() + 1)?;
        if name.starts_with(['$', '@']) && self.get(name).is_some() {
            return Err(Code::InvalidQueryOption
                .error(format!("{} is given more than once", excerpt(name))));
        }
        self.written.push((name.to_owned(), value.to_owned()));
        Ok(())
    }

    /// An option's text.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.written
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, value)| value.as_str())
    }

    /// Refuses the system options that mean nothing for a resource, so that none is dropped in silence.
    pub(crate) fn allow(&self, allowed: &[&str], resource: &str) -> Result<()> {
        let anywhere =
            |name: &str| !name.starts_with('$') || matches!(name, "$format" | "$schemaversion");
        let applies = |name: &str| {
            allowed.contains(&if name == "$inlinecount" {
                "$count"
            } else {
                name
            })
        };
        match self
            .written
            .iter()
            .find(|(name, _)| !anywhere(name) && !applies(name))
        {
            Some((name, _)) => {
                Err(Code::InvalidQueryOption.error(format!("{name} does not apply to {resource}")))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn refuse(&self, refused: &[&str], resource: &str) -> Result<()> {
        let others = self
            .written
            .iter()
            .map(|(name, _)| &**name)
            .filter(|name| !refused.contains(name));
        self.allow(&others.collect::<Vec<_>>(), resource)
    }

    /// Takes from `$skiptoken` what follows the cursor, each part after a tilde.
    pub(crate) fn take_marks(&mut self) -> Vec<String> {
        let Some((_, token)) = self
            .written
            .iter_mut()
            .find(|(name, _)| name == "$skiptoken")
        else {
            return Vec::new();
        };
        let marks = token.split_off(token.find('~').unwrap_or(token.len()));
        marks.split('~').skip(1).map(str::to_owned).collect()
    }
}

impl Parser<'_> {
    fn option(&mut self, name: &str, options: &mut Options) -> Result<()> {
        if self.legacy && self.legacy_option(name, options)? {
            return Ok(());
        }
        match name {
            "$apply" => options.apply = self.transformations()?,
            "$compute" => options.compute = self.list(",", Self::compute_item)?,
            "$count" if self.word("true") => options.count = true,
            "$count" if self.word("false") => {}
            "$count" => return Err(self.expected("true or false")),
            "$expand" => options.expand = self.list(",", Self::expand_item)?,
            "$filter" => options.filter = Some(self.expression()?),
            "$index" => {
                let sign = if self.eat("-") { -1 } else { 1 };
                options.index = Some(sign * i64::try_from(self.count()?).unwrap_or(i64::MAX));
            }
            "$levels" if self.word("max") => options.levels = Some(Levels::Max),
            "$levels" if self.rest.starts_with('0') => {
                return Err(self.expected("max, or a number from 1 up"));
            }
            "$levels" => options.levels = Some(Levels::Count(self.count()?)),
            "$orderby" => options.order = self.list(",", Self::order_item)?,
            "$search" => options.search = Some(self.search()?),
            "$select" => options.select = self.list(",", Self::select_item)?,
            "$skip" => options.skip = Some(self.count()?),
            "$top" => options.top = Some(self.count()?),
            alias => {
                let text = self
                    .rest
                    .starts_with('"')
                    .then(|| self.json_string())
                    .transpose()?;
                let value = text.map_or_else(
                    || self.expression(),
                    |text| Ok(super::ParsedExpr::Literal(super::Literal::String(text))),
                )?;
                options.aliases.push((alias.to_owned(), value));
            }
        }
        Ok(())
    }

    pub(super) fn nested_options(&mut self, allowed: &[&str]) -> Result<Options> {
        let mut options = Options::default();
        self.parenthesised(|parser| {
            parser.list(";", |parser| {
                let start = parser.rest;
                let name = parser.name()?;
                let known = system_option(name, false).filter(|option| allowed.contains(option));
                let Some(name) = known.or(name.starts_with('@').then_some(name)) else {
                    parser.rest = start;
                    return Err(parser.expected(format!("one of {}", allowed.join(", "))));
                };
                parser.expect("=")?;
                let value = parser.rest;
                parser.option(name, &mut options)?;
                options.note(name, parser.since(value))
            })
        })?;
        Ok(options)
    }

    pub(super) fn item_path(&mut self) -> Result<Vec<String>> {
        let path = self.list("/", |parser| {
            let start = parser.rest;
            if !parser.eat("*") {
                parser.name()?;
                parser.eat(".*");
            }
            Ok(parser.since(start).to_owned())
        })?;
        self.check_depth(path.len())?;
        Ok(path)
    }

    fn expand_item(&mut self) -> Result<Item> {
        let mut item = Item {
            path: self.item_path()?,
            ..Item::default()
        };
        if self.rest.starts_with('(') {
            item.options = self.nested_options(match item.path.last().map(String::as_str) {
                Some("$count") => Options::COUNT,
                Some("$ref") => Options::REFERENCES,
                Some("*") => &["$levels"],
                _ => Options::NESTED,
            })?;
        }
        Ok(item)
    }

    fn select_item(&mut self) -> Result<Item> {
        let mut item = Item {
            path: self.item_path()?,
            ..Item::default()
        };
        let Some(inside) = self.rest.strip_prefix('(') else {
            return Ok(item);
        };
        if inside.split(['=', ')']).next().is_some_and(|names| {
            inside
                .get(names.len()..)
                .is_some_and(|rest| rest.starts_with(')'))
        }) {
            item.overload =
                Some(self.enclosed("(", ")", |parser| parser.identifier().map(str::to_owned))?);
        } else {
            item.options = self.nested_options(Options::NESTED)?;
        }
        Ok(item)
    }
}
