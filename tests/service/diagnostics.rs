//! What the compiler says about a wrong model, and that it says nothing about an unusual one.

mod lints;
mod unusual;

use std::fs;
use std::path::Path;

/// After changing a message, run this with `TRYBUILD=overwrite` and read the difference.
#[test]
fn each_mistake_gives_its_error() {
    trybuild::TestCases::new().compile_fail("tests/compile_fail/*.rs");
}

/// Overwriting the expected output would otherwise accept a cascade of errors unnoticed.
#[test]
fn one_mistake_gives_one_error() {
    let cases =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compile_fail")).unwrap();
    let cases: Vec<_> = cases
        .map(|case| case.unwrap().path())
        .filter(|case| case.extension().unwrap() == "rs")
        .collect();
    assert!(cases.len() >= 50);
    for case in cases {
        let output = fs::read_to_string(case.with_extension("stderr")).unwrap();
        let reports = output
            .lines()
            .filter(|line| line.starts_with("error") || line.starts_with("warning"))
            .count();
        let mistakes = if case.ends_with("several_mistakes.rs") {
            3
        } else {
            1
        };
        assert_eq!(reports, mistakes, "{}\n{output}", case.display());
        // This form of the list has types from other crates, so it changes with features and
        // versions.
        assert!(
            !output.contains("= help: the following other types"),
            "{}\n{output}",
            case.display()
        );
    }
}
