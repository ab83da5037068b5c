//! How the explorer's files are served. `tests/clients` drives the page in a browser.

use super::*;

#[test]
fn a_mounted_service_has_it_on_request_and_only_in_version_4() {
    let s = plain();
    let services = [
        s.service.clone(),
        s.service.explorer(),
        s.service.explorer().v2(),
        s.service.explorer().without_explorer(),
    ];
    assert_eq!(
        services.map(|service| mounted(&service, "GET $explorer", &[], "").status),
        [404, 200, 404, 404]
    );
    assert!(
        mounted(&s.service, "GET $explorer", &[], "")
            .text()
            .contains("explorer()")
    );
    let on = |line| mounted(&s.service.explorer(), line, &[], "");
    assert_eq!(on("GET $explorer/").header("Location"), "../$explorer");
    assert_eq!(
        [
            "GET %24explorer?x=1",
            "GET $explorer/../Cargo.toml",
            "POST $explorer"
        ]
        .map(|line| on(line).status),
        [200, 404, 404]
    );
}

#[test]
fn every_file_is_served_under_the_policy_without_sign_in() {
    let service = crate::access::firm::firm().service.explorer();
    assert_eq!(mounted(&service, "GET $metadata", &[], "").status, 401);
    let files: Vec<_> = std::fs::read_dir(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/odata-runtime/explorer"
    ))
    .unwrap()
    .collect();
    assert!(files.len() > 2);
    for path in files.into_iter().map(|file| file.unwrap().path()) {
        let url = format!("GET $explorer/{}", path.file_name().unwrap().display())
            .replace("/index.html", "");
        let answer = mounted(&service, &url, &[], "");
        assert_eq!(
            answer.text(),
            std::fs::read_to_string(path).unwrap(),
            "{url}"
        );
        assert!(
            answer
                .header("Content-Security-Policy")
                .starts_with("default-src 'none'; script-src 'self';")
        );
    }
}
