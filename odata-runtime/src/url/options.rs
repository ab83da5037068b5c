//! Parses query options, both at the top of a URL and nested in `$select` and `$expand`.

use super::Grammar;
use super::decode::{decode, decode_search, decode_value};
use super::parser::{Parser, check_list_length, is_blank};
use super::{Levels, Options, SelectExpandItem, legacy};
use crate::error::{Code, Result};
use crate::support::identifier::is_identifier;
use crate::support::limits::Limits;
use crate::support::wording::{excerpt, suggestion};

/// The system query options whose value is plain text.
const OPAQUE_OPTIONS: [&str; 5] = [
    "$format",
    "$id",
    "$skiptoken",
    "$deltatoken",
    "$schemaversion",
];

/// The system query options whose value has a grammar.
const PARSED_OPTIONS: [&str; 12] = [
    "$apply", "$compute", "$count", "$expand", "$filter", "$index", "$levels", "$orderby",
    "$search", "$select", "$skip", "$top",
];

/// The canonical name of the system query option that `name` stands for, if there is one.
///
/// Case does not matter, and the `$` is optional except in `$skiptoken` and `$deltatoken` (Protocol
/// 11.2.1). Before version 4, a name without `$` is a custom option.
fn system_option(name: &str, grammar: Grammar) -> Option<&'static str> {
    if grammar.is_legacy() {
        return legacy::OPTIONS
            .into_iter()
            .find(|option| option.eq_ignore_ascii_case(name));
    }
    let matches_without_dollar = |option: &str| {
        option
            .get(1..)
            .is_some_and(|bare| bare.eq_ignore_ascii_case(name))
            && !option.ends_with("token")
    };
    PARSED_OPTIONS
        .into_iter()
        .chain(OPAQUE_OPTIONS)
        .find(|option| option.eq_ignore_ascii_case(name) || matches_without_dollar(option))
}

/// Makes the error for a name that starts with `$` or `@` and is no option or alias.
fn unknown_option(name: &str) -> crate::ODataError {
    let advice = match name {
        "$inlinecount" => "; in OData 4 it is $count=true".to_owned(),
        _ => suggestion(name, PARSED_OPTIONS.into_iter().chain(OPAQUE_OPTIONS)),
    };
    Code::InvalidQueryOption.error(format!("{} is not a query option{advice}", excerpt(name)))
}

/// Decodes and parses the query string of a URL.
pub(super) fn parse_query(query: &str, grammar: Grammar, limits: &Limits) -> Result<Options> {
    let mut options = Options {
        grammar,
        ..Options::default()
    };
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decode(name)?;
        let system_name = system_option(&name, grammar);
        let value = match system_name {
            // An id is a path and a format is a media type, and in neither is a `+` a blank.
            Some("$id" | "$format") => decode(value)?,
            Some("$search") => decode_search(value)?,
            _ => decode_value(value)?,
        };
        // Of all options only `$search` may have blanks after its equals sign.
        if let Some(option) = system_name
            && PARSED_OPTIONS.contains(&option)
            && option != "$search"
            && value.starts_with(is_blank)
        {
            return Err(Parser::new(option, &value, grammar, limits)
                .expected("the value, with no blank before it"));
        }
        options.add(&name, &value, limits)?;
    }
    Ok(options)
}

impl Options {
    /// The options that can be nested in `/$count`.
    pub(crate) const COUNT: &[&str] = &["$filter", "$search"];
    /// The options that can be nested in `/$ref`.
    pub(crate) const REFERENCES: &[&str] =
        &["$filter", "$search", "$orderby", "$skip", "$top", "$count"];
    /// The options that can be nested in any other item of `$select` or `$expand`.
    const NESTED: &[&str] = &[
        "$filter", "$search", "$orderby", "$skip", "$top", "$count", "$select", "$expand",
        "$compute", "$apply", "$levels",
    ];

    /// Parses one decoded option into `self`. A custom option is only recorded.
    pub(super) fn add(&mut self, name: &str, value: &str, limits: &Limits) -> Result<()> {
        let system_name = system_option(name, self.grammar);
        if self.grammar.is_legacy() && system_name.is_none() && name.starts_with('$') {
            return Err(legacy::unknown_option(name));
        }
        let name = system_name.unwrap_or(name);
        self.record_raw(name, value)?;
        if OPAQUE_OPTIONS.contains(&name) {
            if value.is_empty() {
                return Err(Code::InvalidQueryOption.error(format!("{name} needs a value")));
            }
            if name == "$id" {
                self.id = Some(value.to_owned());
            }
            return Ok(());
        }
        let is_alias = name.strip_prefix('@').is_some_and(is_identifier);
        if system_name.is_some() || is_alias {
            let parser = Parser::new(name, value, self.grammar, limits);
            return parser.parse_all(|parser| parser.option_value(name, self));
        }
        if name.starts_with(['$', '@']) {
            return Err(unknown_option(name));
        }
        Ok(())
    }

    /// Records the text of an option. Only custom options may be given more than once.
    fn record_raw(&mut self, name: &str, value: &str) -> Result<()> {
        check_list_length(self.raw.len() + 1)?;
        if name.starts_with(['$', '@']) && self.get(name).is_some() {
            return Err(Code::InvalidQueryOption
                .error(format!("{} is given more than once", excerpt(name))));
        }
        self.raw.push((name.to_owned(), value.to_owned()));
        Ok(())
    }

    /// The decoded text of an option. A system option is found by its canonical name.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.raw
            .iter()
            .find(|(given, _)| given == name)
            .map(|(_, value)| value.as_str())
    }

    /// Refuses every system option that is not in `allowed`, so that none is silently ignored.
    /// `$format` and `$schemaversion` are always allowed. The error calls the target `resource`.
    pub(crate) fn allow_only(&self, allowed: &[&str], resource: &str) -> Result<()> {
        for (name, _) in &self.raw {
            let applies = match name.as_str() {
                "$format" | "$schemaversion" => true,
                "$inlinecount" => allowed.contains(&"$count"),
                name => !name.starts_with('$') || allowed.contains(&name),
            };
            if !applies {
                let message = format!("{name} does not apply to {resource}");
                return Err(Code::InvalidQueryOption.error(message));
            }
        }
        Ok(())
    }

    /// Refuses the system options in `refused`. The error calls the target `resource`.
    pub(crate) fn refuse(&self, refused: &[&str], resource: &str) -> Result<()> {
        let others = self
            .raw
            .iter()
            .map(|(name, _)| &**name)
            .filter(|name| !refused.contains(name));
        self.allow_only(&others.collect::<Vec<_>>(), resource)
    }

    /// Removes and returns the parts that follow the cursor in `$skiptoken`, each after a tilde.
    /// They carry other state of a next link, such as its snapshot.
    pub(crate) fn take_skiptoken_suffixes(&mut self) -> Vec<String> {
        let Some((_, token)) = self.raw.iter_mut().find(|(name, _)| name == "$skiptoken") else {
            return Vec::new();
        };
        let cursor_length = token.find('~').unwrap_or(token.len());
        let suffixes = token.split_off(cursor_length);
        suffixes.split('~').skip(1).map(str::to_owned).collect()
    }
}

impl Parser<'_> {
    /// Parses the value of the system option or parameter alias `name` into `options`.
    fn option_value(&mut self, name: &str, options: &mut Options) -> Result<()> {
        if self.grammar.is_legacy() && self.legacy_option(name, options)? {
            return Ok(());
        }
        match name {
            "$apply" => options.apply = self.transformations()?,
            "$compute" => options.compute = self.list(",", Self::compute_item)?,
            "$count" if self.eat_word("true") => options.count = true,
            "$count" if self.eat_word("false") => {}
            "$count" => return Err(self.expected("true or false")),
            "$expand" => options.expand = self.list(",", Self::expand_item)?,
            "$filter" => options.filter = Some(self.expression()?),
            "$index" => {
                let sign = if self.eat("-") { -1 } else { 1 };
                options.index =
                    Some(sign * i64::try_from(self.whole_number()?).unwrap_or(i64::MAX));
            }
            "$levels" if self.eat_word("max") => options.levels = Some(Levels::Max),
            "$levels" if self.rest.starts_with('0') => {
                return Err(self.expected("max, or a number from 1 up"));
            }
            "$levels" => options.levels = Some(Levels::Count(self.whole_number()?)),
            "$orderby" => options.order = self.list(",", Self::order_item)?,
            "$search" => options.search = Some(self.search()?),
            "$select" => options.select = self.list(",", Self::select_item)?,
            "$skip" => options.skip = Some(self.whole_number()?),
            "$top" => options.top = Some(self.whole_number()?),
            alias => {
                let value = self.json_value()?;
                options.aliases.push((alias.to_owned(), value));
            }
        }
        Ok(())
    }

    /// Parses options in parentheses, separated by semicolons. Each must be a parameter alias or be
    /// in `allowed`.
    pub(super) fn nested_options(&mut self, allowed: &[&str]) -> Result<Options> {
        let mut options = Options::default();
        self.parenthesised(|parser| {
            parser.list(";", |parser| {
                let start = parser.rest;
                let name = parser.name()?;
                let name = match system_option(name, Grammar::V4) {
                    Some(option) if allowed.contains(&option) => option,
                    _ if name.starts_with('@') => name,
                    _ => {
                        parser.rest = start;
                        return Err(parser.expected(format!("one of {}", allowed.join(", "))));
                    }
                };
                parser.expect("=")?;
                let value_start = parser.rest;
                parser.option_value(name, &mut options)?;
                options.record_raw(name, parser.consumed_since(value_start))
            })
        })?;
        Ok(options)
    }

    /// Parses the path of an item of `$select` or `$expand`.
    pub(super) fn item_path(&mut self) -> Result<Vec<String>> {
        let path = self.list("/", |parser| {
            let start = parser.rest;
            if !parser.eat("*") {
                parser.name()?;
                parser.eat(".*");
            }
            Ok(parser.consumed_since(start).to_owned())
        })?;
        self.check_depth(path.len())?;
        Ok(path)
    }

    fn expand_item(&mut self) -> Result<SelectExpandItem> {
        let mut item = SelectExpandItem {
            path: self.item_path()?,
            ..SelectExpandItem::default()
        };
        if self.rest.starts_with('(') {
            let allowed = match item.path.last().map(String::as_str) {
                Some("$count") => Options::COUNT,
                Some("$ref") => Options::REFERENCES,
                Some("*") => &["$levels"],
                _ => Options::NESTED,
            };
            item.options = self.nested_options(allowed)?;
        }
        Ok(item)
    }

    fn select_item(&mut self) -> Result<SelectExpandItem> {
        let mut item = SelectExpandItem {
            path: self.item_path()?,
            ..SelectExpandItem::default()
        };
        let Some(inside) = self.rest.strip_prefix('(') else {
            return Ok(item);
        };
        // Parentheses that close before any `=` hold the parameter names of an overload.
        let delimiter = inside
            .chars()
            .find(|character| matches!(character, '=' | ')'));
        if delimiter == Some(')') {
            item.overload =
                Some(self.enclosed("(", ")", |parser| parser.identifier().map(str::to_owned))?);
        } else {
            item.options = self.nested_options(Options::NESTED)?;
        }
        Ok(item)
    }
}
