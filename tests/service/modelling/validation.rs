//! Metadata against the OASIS schemas and vocabularies. `PYTHON` names an interpreter with
//! `tests/requirements.txt`.

use std::process::Command;
use std::{env, fs};

use odata_runtime::prelude::*;

use crate::models::{
    library::library, northwind, primitives::primitives, shop, staff::staff, trippin,
};
use crate::support::*;

#[allow(dead_code, reason = "its main is not run")]
#[path = "../../../examples/quickstart.rs"]
mod quickstart;

/// Whether every form of every service's metadata is valid, and the validator's report.
fn validate(test: &str, url: &str, services: &[(&str, Client)]) -> (bool, String) {
    let folder = env::temp_dir().join(format!("odata-metadata-{test}-{}", std::process::id()));
    fs::create_dir_all(&folder).unwrap();
    let mut command = Command::new(env::var_os("PYTHON").unwrap_or("python3".into()));
    command
        .args([
            "-B",
            concat!(env!("CARGO_MANIFEST_DIR"), "/tests/metadata/validate.py"),
        ])
        .arg(reference(""));
    for (name, client) in services {
        for (version, format) in [
            ("4.0", "xml"),
            ("4.0", "json"),
            ("4.01", "xml"),
            ("4.01", "json"),
        ] {
            let reply = client
                .get_with(
                    &format!("{url}?$format={format}"),
                    "OData-MaxVersion",
                    version,
                )
                .is(200);
            assert_eq!(reply.header("OData-Version"), version);
            let path = folder.join(format!("{name}-{version}.{format}"));
            fs::write(&path, reply.bytes).unwrap();
            command.arg(path);
        }
    }
    let output = command.output().expect("Python must be installed");
    fs::remove_dir_all(folder).unwrap();
    (
        output.status.success(),
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned(),
    )
}

#[test]
#[ignore = "needs ../shared and Python"]
fn every_model_is_valid_in_both_forms_and_versions() {
    let services = [
        ("quickstart", Client::new(service!("Shop", quickstart))),
        ("shop", shop()),
        ("trippin", trippin()),
        ("northwind", northwind()),
        ("library", library()),
        ("staff", staff()),
        ("primitives", primitives()),
        ("annotations", super::annotations::client()),
        ("properties", super::properties::client()),
        ("relationships", super::relationships::client()),
        ("structure", super::structure::client()),
        ("switches", super::switches::client()),
    ];
    let (valid, report) = validate("good", "$metadata", &services);
    assert!(
        valid && report.contains("48 documents, 0 faults"),
        "{report}"
    );
}

#[test]
#[ignore = "needs ../shared and Python"]
fn the_model_of_the_metadata_service_is_valid() {
    let (valid, report) = validate("meta", "$metadata/$metadata", &[("meta", staff())]);
    assert!(
        valid && report.contains("4 documents, 0 faults"),
        "{report}"
    );
}

mod wrong {
    use odata_runtime::prelude::*;

    #[derive(Clone, EntityType)]
    #[entity_set(annotate(
        "Capabilities.TopSupported" = "yes",
        "Capabilities.CountRestrictions" = { Cuontable: false },
        "Core.OptimisticConcurrency" = [PropertyPath("Missing")],
    ))]
    #[odata(annotate("Core.Invented", "Core.Computed"))]
    struct Thing {
        #[odata(key, annotate("Core.Permissions" = EnumMember("Core.Permission/Fly")))]
        id: i32,
        #[odata(annotate("Core.Description#not a name" = "x"))]
        size: i32,
    }
}

#[test]
#[ignore = "needs ../shared and Python"]
fn the_validator_finds_each_kind_of_bad_annotation() {
    let (valid, report) = validate(
        "bad",
        "$metadata",
        &[("wrong", Client::new(service!("Wrong", wrong)))],
    );
    assert!(!valid, "{report}");
    for fault in [
        "Core.Invented: there is no such term",
        "Core.Computed: it does not apply to EntityType",
        "String is not a value of Core.Tag",
        "has no property Cuontable",
        "the path Missing leads to no Property",
        "Core.Permission/Fly is not a member",
        "attribute 'Qualifier'",
    ] {
        assert!(report.contains(fault), "{report}\nlacks {fault:?}");
    }
}
