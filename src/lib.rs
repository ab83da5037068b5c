//! This package only owns the examples and the integration tests, and compiles the Rust blocks of the manual.

#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/model.md")]
    struct Model;
    #[doc = include_str!("../docs/sql.md")]
    struct Sql;
    #[doc = include_str!("../docs/access.md")]
    struct Access;
    #[doc = include_str!("../docs/changes.md")]
    struct Changes;
    #[doc = include_str!("../docs/dialects.md")]
    struct Dialects;
}
