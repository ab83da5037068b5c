//! Vocabulary annotations on model elements (CSDL 14).

/// A term applied to a model element.
#[derive(Clone, Debug)]
pub struct Annotation {
    pub(crate) term: &'static str,
    pub(crate) qualifier: Option<&'static str>,
    pub(crate) value: AnnotationValue,
}

impl Annotation {
    /// Applies a term, which is written as `Alias.Term` or `Alias.Term#Qualifier`.
    pub fn new(term: &'static str, value: AnnotationValue) -> Self {
        match term.split_once('#') {
            Some((term, qualifier)) => Self {
                term,
                qualifier: Some(qualifier),
                value,
            },
            None => Self {
                term,
                qualifier: None,
                value,
            },
        }
    }

    /// Applies a Boolean term with the value true.
    pub(crate) fn tag(term: &'static str) -> Self {
        Self::new(term, AnnotationValue::boolean(true))
    }

    pub(crate) fn string(term: &'static str, text: &str) -> Self {
        Self::new(term, AnnotationValue::text("String", text))
    }
}

/// An annotation's value.
#[derive(Clone, Debug)]
pub enum AnnotationValue {
    /// The null value.
    Null,
    /// A constant or a path: the name of its CSDL XML element, such as `Int` or `PropertyPath`, and
    /// its text.
    Text(&'static str, String),
    /// A collection.
    Collection(Vec<AnnotationValue>),
    /// A record: the name of its type, unless the term implies it, and its properties.
    Record(Option<&'static str>, Vec<(&'static str, AnnotationValue)>),
}

impl AnnotationValue {
    /// A constant or a path. `kind` is the name of its CSDL XML element.
    pub fn text(kind: &'static str, text: &str) -> Self {
        Self::Text(kind, text.to_owned())
    }

    pub(crate) fn boolean(value: bool) -> Self {
        Self::Text("Bool", value.to_string())
    }

    /// A collection of constants or paths that are all of one kind.
    pub(crate) fn texts<'a>(kind: &'static str, texts: impl IntoIterator<Item = &'a str>) -> Self {
        Self::Collection(
            texts
                .into_iter()
                .map(|text| Self::text(kind, text))
                .collect(),
        )
    }
}
