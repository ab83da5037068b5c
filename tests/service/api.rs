//! The listings in `api/` are those of the crates. `ODATA_TEST_API=overwrite` renews them.

use std::path::Path;
use std::process::Command;

#[test]
#[ignore = "runs rustdoc, whose JSON must be that of the version that public-api reads"]
fn the_listings_of_the_public_api_are_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
    for name in ["odata-macros", "odata-runtime", "odata-sql"] {
        let mut rustdoc = Command::new(env!("CARGO"));
        rustdoc
            .args(["rustdoc", "--quiet", "--all-features", "--package", name])
            .current_dir(root);
        rustdoc
            .args(["--", "-Zunstable-options", "--output-format=json"])
            .env("RUSTDOC", root.join(".ci/rustdoc"));
        let json = target.join(format!("doc/{}.json", name.replace('-', "_")));
        assert!(rustdoc.status().unwrap().success());
        let listing = public_api::Builder::from_rustdoc_json(json)
            .omit_blanket_impls(true)
            .omit_auto_trait_impls(true);
        let (listing, path) = (
            listing.build().unwrap().to_string(),
            root.join(format!("api/{name}.txt")),
        );
        if std::env::var("ODATA_TEST_API").is_ok_and(|mode| mode == "overwrite") {
            std::fs::write(&path, &listing).unwrap();
        }
        let kept = std::fs::read_to_string(path).unwrap();
        let only_in = |one: &str, other: &str| -> Vec<String> {
            one.lines()
                .filter(|line| other.lines().all(|known| known != *line))
                .map(str::to_owned)
                .collect()
        };
        assert_eq!(
            (only_in(&listing, &kept), only_in(&kept, &listing)),
            (vec![], vec![]),
            "{name}: (added, removed)"
        );
    }
}
