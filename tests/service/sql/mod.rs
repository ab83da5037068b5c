//! The SQL stores. Each test runs on both databases.

/// Makes a test on each database from functions that take a [`Scratch`](crate::database::Scratch).
macro_rules! on_both {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn sqlite() {
                super::$name(&crate::database::Scratch::sqlite());
            }

            #[test]
            #[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
            fn postgres() {
                super::$name(&crate::database::Scratch::postgres());
            }
        }
    )+};
}

mod agreement;
mod analytic;
mod bulk;
mod collisions;
mod enumerations;
mod existing;
mod flows;
mod look_ups;
mod outcomes;
#[cfg(unix)]
mod pooler;
mod processes;
mod prototype_corners;
mod prototypes;
mod released;
mod schema;
mod shared_tables;
mod statements;
mod transactions;
mod write_statements;
