//! The OpenAPI document. `PYTHON` names an interpreter with `tests/requirements.txt`.

use std::net::TcpListener;
use std::process::Command;

use actix_web::{App, HttpResponse, HttpServer, web};
use odata_runtime::Request;

use crate::access::firm::{User, firm};
use crate::models::{
    library::library, northwind, primitives::primitives, shop, staff::staff, trippin,
};
use crate::support::*;

fn methods<'a>(document: &'a Json, path: &str) -> Vec<&'a str> {
    let item = document["paths"][path].as_object().into_iter().flatten();
    item.map(|(method, _)| &**method)
        .filter(|method| *method != "parameters")
        .collect()
}

/// Has the checker send every request of a document, which may be another than the service's own.
fn checked(client: &Client, token: Option<&str>, forged: Option<Json>) -> Json {
    let (listener, service) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        client.service.clone(),
    );
    let mut command = Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()));
    command.args([
        "-B",
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/metadata/openapi.py"),
    ]);
    command
        .arg(format!("http://{}/odata", listener.local_addr().unwrap()))
        .args(token);
    let output = actix_web::rt::System::new().block_on(async {
        let app = move || {
            let forge = |app: App<_>, document: Json| {
                app.route(
                    "/odata/$openapi",
                    web::get().to(move || std::future::ready(HttpResponse::Ok().json(&document))),
                )
            };
            forged
                .clone()
                .into_iter()
                .fold(App::new(), forge)
                .service(service.mount("/odata"))
        };
        let server = HttpServer::new(app)
            .workers(1)
            .disable_signals()
            .listen(listener)
            .unwrap()
            .run();
        let handle = server.handle();
        actix_web::rt::spawn(server);
        let output = web::block(move || command.output())
            .await
            .unwrap()
            .expect("Python must be installed");
        handle.stop(false).await;
        output
    });
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
#[ignore = "needs ../shared and Python"]
fn every_document_is_valid_and_real_responses_fit_it() {
    let services = [
        ("shop", shop(), None),
        ("trippin", trippin(), None),
        ("northwind", northwind(), None),
        ("library", library(), None),
        ("staff", staff(), None),
        ("primitives", primitives(), None),
        ("structure", super::structure::client(), None),
        ("switches", super::switches::client(), None),
        ("firm", firm(), Some("Bearer ann")),
    ];
    let mut faults = Vec::new();
    for (name, client, token) in services {
        let report = checked(&client, token, None);
        println!("{name}: {}", report["succeeded"]);
        faults.extend(
            report["faults"]
                .as_array()
                .unwrap()
                .iter()
                .map(|fault| format!("{name}: {fault}")),
        );
        let least = if ["shop", "trippin", "northwind"].contains(&name) {
            vec!["post", "patch", "delete"]
        } else {
            vec![]
        };
        let unused = least
            .into_iter()
            .chain(["get"])
            .filter(|method| report["succeeded"][method] == 0);
        faults.extend(unused.map(|method| format!("{name}: no {method} has succeeded")));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
#[ignore = "needs Python"]
fn the_checker_finds_a_document_that_is_wrong() {
    let mut document = shop().read("$openapi");
    let product = document["components"]["schemas"]["Shop.Product"]["properties"]
        .as_object_mut()
        .unwrap();
    product.remove("Stock").unwrap();
    product["Name"]["type"] = json!("integer");
    document["paths"]["/Products({Id})"]
        .as_object_mut()
        .unwrap()
        .remove("patch")
        .unwrap();
    let faults = checked(&shop(), None, Some(document.clone()))["faults"].to_string();
    for fault in [
        "Stock is not declared",
        "is not of type 'integer'",
        "patch /Products({Id}) is allowed",
    ] {
        assert!(faults.contains(fault), "{faults}");
    }
    document["info"] = json!({});
    assert!(
        checked(&shop(), None, Some(document))["faults"]
            .to_string()
            .contains("'title' is a required property")
    );
}

#[test]
fn it_has_the_descriptions_the_operations_and_the_root() {
    let document = shop().read("$openapi");
    assert_eq!(
        document["servers"],
        json!([{"url": "http://localhost/odata"}])
    );
    let (product, csdl) = (
        &document["components"]["schemas"]["Shop.Product"],
        super::csdl(&shop()),
    );
    assert_eq!(
        product["title"].as_str().unwrap(),
        csdl["Shop"]["Product"]["@Core.Description"]
    );
    let restock = &document["paths"]["/Products({Id})/Restock"]["post"];
    assert_eq!(
        restock["summary"].as_str().unwrap(),
        csdl["Shop"]["Restock"][0]["@Core.Description"]
    );
    assert_eq!(
        restock["requestBody"]["content"]["application/json"]["schema"]["required"],
        json!(["Quantity"])
    );
    assert!(
        document["components"]["schemas"]["Shop.Product-create"]["properties"]
            .get("Id")
            .is_none()
    );
}

#[test]
fn it_has_only_the_methods_that_are_switched_on() {
    let document = trippin().read("$openapi");
    assert_eq!(methods(&document, "/Airports"), ["get"]);
    assert_eq!(
        methods(&document, "/Airports('{IcaoCode}')"),
        ["get", "patch"]
    );
    assert_eq!(methods(&document, "/Me"), ["get", "patch"]);
    let (shop, line) = (
        shop().read("$openapi"),
        "/Orders({Id})/Lines({ProductId})/Product",
    );
    assert_eq!(
        [
            methods(&shop, line),
            methods(&shop, &format!("{line}/$ref"))
        ],
        [vec!["get"], vec![]]
    );
    assert_eq!(
        methods(&document, "/People('{UserName}')/Trips({TripId})"),
        ["delete", "get", "patch"]
    );
}

#[test]
fn it_has_only_what_the_caller_may_see_and_do() {
    let s = firm();
    s.get("$openapi").is(401);
    let [ann, admin] = ["ann", "admin"].map(|name| {
        s.send(Request::get("$openapi").caller(User(name.into())))
            .is(200)
            .json()
    });
    assert_eq!(
        ann["components"]["securitySchemes"]["signIn"],
        json!({"type": "http", "scheme": "bearer"})
    );
    assert_eq!(
        ["/Tags", "/Tips", "/Secrets"].map(|path| methods(&ann, path)),
        [vec!["get"], vec!["post"], vec![]]
    );
    assert_eq!(methods(&admin, "/Secrets"), ["get", "post"]);
    let has = |document: &Json, schema: &str, name: &str| {
        document["components"]["schemas"][schema]["properties"]
            .get(name)
            .is_some()
    };
    assert_eq!(
        [&ann, &admin].map(|own| has(own, "Firm.Order", "Margin")),
        [false, true]
    );
    assert_eq!(
        [&ann, &admin].map(|own| has(own, "Firm.Order-update", "Status")),
        [false, true]
    );
}

#[test]
fn it_is_only_read_and_only_in_version_4() {
    let mut s = shop();
    s.post("$openapi", json!({})).refused(405, "$openapi");
    s.service = s.service.v2();
    s.get("$openapi").is(404);
}
