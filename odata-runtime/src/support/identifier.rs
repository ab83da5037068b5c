//! What a name in the model or in a URL may look like (rule `odataIdentifier`).

pub(crate) fn starts_identifier(letter: char) -> bool {
    letter == '_' || unicode_ident::is_xid_start(letter)
}

pub(crate) fn continues_identifier(letter: char) -> bool {
    unicode_ident::is_xid_continue(letter)
}

pub(crate) fn is_identifier(name: &str) -> bool {
    name.starts_with(starts_identifier)
        && name.chars().all(continues_identifier)
        && name.chars().count() <= 128
}
