//! Builds the JSON objects of the document, in which absent members are left out.

use crate::support::json::Json;

/// Builds a JSON object from `name => value` pairs. A member whose value is `None` or an empty
/// `Vec` is left out.
macro_rules! object {
    ($($name:expr => $value:expr),* $(,)?) => {
        $crate::format::openapi::json_object::from_optional_members(vec![$(
            ($name, $crate::format::openapi::json_object::IntoMemberValue::into_value($value))
        ),*])
    };
}
pub(super) use object;

/// Builds an object of the members that have a value.
pub(super) fn from_optional_members(members: Vec<(&str, Option<Json>)>) -> Json {
    let present = members
        .into_iter()
        .filter_map(|(name, value)| Some((name, value?)));
    Json::object(present)
}

/// Builds an object that has the members of `first` and then the members of `second`. Returns
/// `first` unchanged unless both are objects.
pub(super) fn merge(first: Json, second: Json) -> Json {
    match (first, second) {
        (Json::Object(first), Json::Object(second)) => Json::Object([first, second].concat()),
        (first, _) => first,
    }
}

/// A reference to the component `name` in a section of `components`, such as `schemas`.
pub(super) fn component_ref(section: &str, name: &str) -> Json {
    object! { "$ref" => format!("#/components/{section}/{name}") }
}

/// A Rust value that can be the value of a member in `object!`.
pub(super) trait IntoMemberValue {
    /// Converts the value to JSON, or returns `None` if the member is to be left out.
    fn into_value(self) -> Option<Json>;
}

impl IntoMemberValue for Json {
    fn into_value(self) -> Option<Json> {
        Some(self)
    }
}

impl IntoMemberValue for &str {
    fn into_value(self) -> Option<Json> {
        Some(Json::string(self))
    }
}

impl IntoMemberValue for String {
    fn into_value(self) -> Option<Json> {
        Some(Json::String(self))
    }
}

impl IntoMemberValue for bool {
    fn into_value(self) -> Option<Json> {
        Some(Json::Bool(self))
    }
}

impl IntoMemberValue for i64 {
    fn into_value(self) -> Option<Json> {
        Some(Json::Number(self.to_string()))
    }
}

impl<T: IntoMemberValue> IntoMemberValue for Option<T> {
    fn into_value(self) -> Option<Json> {
        self?.into_value()
    }
}

impl<T: IntoMemberValue> IntoMemberValue for Vec<T> {
    fn into_value(self) -> Option<Json> {
        if self.is_empty() {
            return None;
        }
        let items = self.into_iter().filter_map(T::into_value);
        Some(Json::Array(items.collect()))
    }
}
