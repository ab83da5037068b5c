//! Binds key predicates, both in parentheses and as path segments (URL Conventions 4.3).

use std::fmt::Display;
use std::sync::Arc;

use super::path::PartialPath;
use super::{Binder, BoundExpr, ExprType, KeyPredicate, PathStep};
use crate::error::{Code, ODataError, Result};
use crate::model::{BoundTo, Lookup, NavigationRoute, Property, StructId};
use crate::support::wording::{excerpt, suggestion};
use crate::url::{Arguments, Literal, ParsedExpr};
use crate::value::{Primitive, Value};

/// The value for the key property `name`. A value without a name fits any property.
fn value_for<'a>(arguments: &'a Arguments, name: &str) -> Option<&'a ParsedExpr> {
    arguments
        .iter()
        .find(|argument| argument.name.as_deref().is_none_or(|given| given == name))
        .map(|argument| &argument.value)
}

impl PartialPath {
    fn push_key(&mut self, key: KeyPredicate) {
        self.push(PathStep::Key(Arc::new(key)), self.ty.member().clone());
    }
}

impl Binder<'_> {
    /// The entity type of a collection that a key can be applied to, or `None` for any other value.
    pub(super) fn keyed_type(&self, ty: &ExprType) -> Option<StructId> {
        if ty.is_list() && ty.has_entities(self.model) {
            ty.struct_id()
        } else {
            None
        }
    }

    fn expect_keyed_type(&self, ty: &ExprType) -> Result<StructId> {
        self.keyed_type(ty)
            .ok_or_else(|| self.type_mismatch("A key", "a collection of entities", ty))
    }

    /// The fields of the key, without those whose values follow from the navigation property that
    /// `path` ends in (URL Conventions 4.3.3).
    fn short_key(&self, path: &PartialPath, ty: StructId) -> Vec<usize> {
        let mut key = self.model[ty].key.clone();
        if let Some(PathStep::Navigate(navigation)) = path.steps.last()
            && let NavigationRoute::Matching {
                set,
                lookup: Lookup::Index(position),
                ..
            } = navigation.route
            && let Some(index) = self.model[set].indexes.get(position)
        {
            key.retain(|field| !index.fields.contains(field));
        }
        key
    }

    /// How many segments a key takes when it is written as segments after `path`.
    pub(super) fn key_length(&self, path: &PartialPath, ty: StructId) -> usize {
        self.short_key(path, ty).len().max(1)
    }

    /// Binds a key that is written as segments, as in `Products/1`.
    pub(super) fn key_segments(&mut self, path: &mut PartialPath, texts: &[&str]) -> Result<()> {
        let ty = self.expect_keyed_type(&path.ty)?;
        let fields = self.short_key(path, ty);
        if fields.len() != texts.len() {
            return Err(self.key_mismatch(ty));
        }
        let mut values = Vec::new();
        for (property, text) in self.model[ty].properties_at(&fields).zip(texts) {
            let value = self
                .model
                .parse_value(property.ty.kind, text)
                .map_err(|error| self.invalid_key_segment(ty, text, error))?;
            values.push(BoundExpr::Constant(value));
        }
        path.push_key(KeyPredicate { ty, fields, values });
        Ok(())
    }

    /// Makes the error for a segment that is no key value, and so may be a misspelt operation or
    /// type cast.
    fn invalid_key_segment(&self, ty: StructId, text: &str, problem: impl Display) -> ODataError {
        let model = self.model;
        let operation_names = model
            .operations
            .iter()
            .filter(|operation| operation.binds_to(model, ty, BoundTo::Collection))
            .map(|operation| &operation.name);
        let type_names = model
            .type_and_derived_types(ty)
            .filter(|ty| model[*ty].published)
            .map(|ty| &model[ty].name);
        let candidates = operation_names
            .chain(type_names)
            .flat_map(|name| [&*name.simple, &*name.qualified]);
        let advice = suggestion(text.split('(').next().unwrap_or_default(), candidates);
        Code::UnknownName.error(format!(
            "'{}' is no operation on {} entities, and no key: {problem}{advice}",
            excerpt(text),
            model[ty].name.simple
        ))
    }

    /// Makes the error for values that match no key. The message lists the keys of the type.
    fn key_mismatch(&self, ty: StructId) -> ODataError {
        let ty = &self.model[ty];
        let describe = |key: &Vec<usize>| {
            let parts: Vec<_> = ty
                .properties_at(key)
                .map(|property| format!("{}=…", property.name()))
                .collect();
            parts.join(",")
        };
        let keys: Vec<_> = std::iter::once(&ty.key)
            .chain(&ty.alternate_keys)
            .map(describe)
            .collect();
        Code::InvalidKey.error(format!(
            "The key of {} is ({})",
            ty.name.simple,
            keys.join(") or (")
        ))
    }

    /// Binds a key in parentheses, as in `Products(1)` or `Products(Code='A')`.
    pub(super) fn key_predicate(
        &mut self,
        path: &mut PartialPath,
        arguments: &Arguments,
    ) -> Result<()> {
        let ty = self.expect_keyed_type(&path.ty)?;
        let fields = self.choose_key(path, ty, arguments)?;
        let mut values = Vec::new();
        for property in self.model[ty].properties_at(&fields) {
            let syntax = value_for(arguments, property.name())
                .unwrap_or(&ParsedExpr::Literal(Literal::Null));
            let expected = ExprType::of(&property.ty);
            let (value, found) = self.expression(syntax, Some(&expected))?;
            self.check_key_value(property, &expected, &value, &found)?;
            values.push(value);
        }
        path.push_key(KeyPredicate { ty, fields, values });
        Ok(())
    }

    /// The fields of the key that `arguments` give values for: the whole key, the short key or an
    /// alternate key. A key with a property that the caller cannot see is never chosen.
    fn choose_key(
        &self,
        path: &PartialPath,
        ty: StructId,
        arguments: &Arguments,
    ) -> Result<Vec<usize>> {
        let entity = &self.model[ty];
        let short_key = self.short_key(path, ty);
        let mut candidates = [&entity.key, &short_key]
            .into_iter()
            .chain(&entity.alternate_keys)
            .filter(|key| key.len() == arguments.len() && !key.is_empty())
            .filter(|key| {
                entity
                    .properties_at(key)
                    .all(|property| self.mask.is_property_visible(property))
            });
        let has_unnamed_value = arguments.iter().any(|argument| argument.name.is_none());
        let key = if has_unnamed_value {
            candidates
                .next()
                .filter(|key| key.len() == 1 && !entity.alternate_keys.contains(key))
        } else {
            let is_given = |property: &Property| value_for(arguments, property.name()).is_some();
            candidates.find(|key| entity.properties_at(key).all(is_given))
        };
        key.cloned().ok_or_else(|| self.key_mismatch(ty))
    }

    /// Refuses a key value that is null, or whose type `found` does not fit the property's type
    /// `expected`.
    fn check_key_value(
        &self,
        property: &Property,
        expected: &ExprType,
        value: &BoundExpr,
        found: &ExprType,
    ) -> Result<()> {
        let is_fraction_for_integer = expected.primitive().is_some_and(Primitive::is_integer)
            && found.primitive().is_some_and(|found| !found.is_integer());
        let is_null = matches!(value, BoundExpr::Constant(Value::Null));
        if !expected.is_comparable(found, self.model) || is_fraction_for_integer || is_null {
            return Err(Code::InvalidKey.error(format!(
                "The key property {} is {}, but its value is {}",
                property.name(),
                expected.name(self.model),
                found.name(self.model)
            )));
        }
        Ok(())
    }
}
