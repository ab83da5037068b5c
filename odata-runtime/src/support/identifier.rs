//! Checks names in the model and in URLs against the ABNF rule `odataIdentifier`.

/// The most characters that an identifier may have.
const MAX_LENGTH: usize = 128;

pub(crate) fn starts_identifier(character: char) -> bool {
    character == '_' || unicode_ident::is_xid_start(character)
}

pub(crate) fn continues_identifier(character: char) -> bool {
    unicode_ident::is_xid_continue(character)
}

pub(crate) fn is_identifier(name: &str) -> bool {
    name.starts_with(starts_identifier)
        && name.chars().all(continues_identifier)
        && name.chars().count() <= MAX_LENGTH
}
