//! The application says who is calling, once for a request or a whole batch.

use std::sync::{Arc, Mutex};

use actix_web::dev::Service as _;
use actix_web::test::{TestRequest, call_service, init_service, read_body_json};
use actix_web::{App, HttpMessage};
use odata_runtime::store::{Access, Part, Pending, Schema, Store, Transaction};
use odata_runtime::{Caller, ODataError};

use super::firm::{Tip, model, rules, signed_in};
use super::*;
use crate::database::Scratch;

#[test]
fn a_stranger_gets_the_challenge() {
    let s = firm();
    for request in [
        Request::get(""),
        Request::get("$metadata"),
        Request::get("Nothing"),
        Request::post("$batch"),
    ] {
        assert_eq!(s.send(request).is(401).header("WWW-Authenticate"), "Bearer");
    }
    s.get_with("Orders", "Authorization", "Basic YW5uOng=")
        .is(401);
    s.send(
        Request::get("Orders")
            .header("Authorization", "Bearer ann")
            .header("Authorization", "Bearer admin"),
    )
    .is(401);
    let reply = s
        .get_with("WhoAmI()", "authorization", "bearer ann")
        .is(200);
    assert_eq!(
        (reply.json()["value"].take(), reply.header("Cache-Control")),
        (json!("ann"), "private".to_owned())
    );
    s.send(Request::get("Orders").caller("of another type"))
        .is(500);
}

#[test]
fn basic_gives_a_name_and_a_password() {
    let s = Client::new(
        model().sign_in(r#"Basic realm="Firm""#, |credentials| async move {
            match credentials.basic() {
                Some((name, _)) if name == "x" => Err(ODataError::bad_request("Locked out")),
                other => Ok(other
                    .filter(|(_, password)| password == "a:b")
                    .map(|(name, _)| User(name))),
            }
        }),
    );
    let ask = |header: &str| s.get_with("WhoAmI()", "Authorization", header);
    // é:a:b in UTF-8, and in ISO-8859-1.
    for header in ["Basic w6k6YTpi", "Basic 6TphOmI="] {
        assert_eq!(ask(header).is(200).json()["value"], "é");
    }
    for header in ["Basic YW5uOng=", "Basic !", "Basic", "Bearer w6k6YTpi"] {
        assert_eq!(
            ask(header).is(401).header("WWW-Authenticate"),
            r#"Basic realm="Firm""#
        );
    }
    ask("Basic eDp4").refused(400, "Locked out");
}

#[test]
fn middleware_can_name_the_caller() {
    let s = Client::new(
        model()
            .sign_in_by_middleware::<User>("Bearer")
            .rules(rules()),
    );
    actix_web::rt::System::new().block_on(async {
        let app = App::new()
            .service(s.service.mount("/odata"))
            .wrap_fn(|request, next| {
                if request.headers().contains_key("X-Pass") {
                    request.extensions_mut().insert(User("ann".into()));
                }
                next.call(request)
            });
        let app = init_service(app).await;
        let get = || TestRequest::get().uri("/odata/WhoAmI()");
        assert_eq!(call_service(&app, get().to_request()).await.status(), 401);
        let body: Json = read_body_json(
            call_service(&app, get().insert_header(("X-Pass", "1")).to_request()).await,
        )
        .await;
        assert_eq!(body["value"], "ann");
    });
}

#[derive(Clone, Default)]
struct Visitors(Arc<Mutex<Vec<String>>>);

impl Visitors {
    fn note(&self) {
        self.0
            .lock()
            .unwrap()
            .extend(Caller::<User>::current().map(|caller| caller.0.clone()));
    }
}

struct Watched(odata_sql::Database, Visitors);

impl Store for Watched {
    fn open<'a>(&'a self, schema: &'a Schema) -> Pending<'a, ()> {
        self.0.open(schema)
    }

    fn accepts(&self, part: Part<'_>) -> bool {
        self.0.accepts(part)
    }

    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Transaction>> {
        self.1.note();
        self.0.begin(access)
    }
}

#[test]
fn lists_and_stores_see_the_caller() {
    let (scratch, visitors) = (Scratch::sqlite(), Visitors::default());
    let (store, own) = (
        Watched(scratch.database().create_missing(), visitors.clone()),
        visitors.clone(),
    );
    let s = Client::as_built(signed_in(model()).store(store).list(move || {
        own.note();
        async { Ok(Vec::<Tip>::new()) }
    }));
    As(&s, "bob").get("Tips").is(200);
    As(&s, "eve").get("Orders").is(200);
    let mut names = visitors.0.lock().unwrap().clone();
    names.dedup();
    assert_eq!(names, ["bob", "eve"]);
}

#[test]
fn a_batch_part_cannot_change_identity_or_leave_the_service() {
    let s = firm();
    let table = [
        ("WhoAmI()", json!({}), 200),
        ("WhoAmI()", json!({"authorization": "Bearer ann"}), 200),
        ("WhoAmI()", json!({"Authorization": "Bearer admin"}), 400),
        ("WhoAmI()", json!({"cookie": "user=admin"}), 400),
        ("Orders(2)", json!({}), 404),
        ("Secrets", json!({}), 403),
        ("http://elsewhere.example/odata/WhoAmI()", json!({}), 404),
        ("/other/WhoAmI()", json!({}), 404),
        ("../other/WhoAmI()", json!({}), 404),
    ];
    let signed = || Request::post("$batch").header("Authorization", "Bearer ann");
    each(table, |(url, headers, status)| {
        let part = json!({"id": "1", "method": "get", "url": url, "headers": headers});
        let reply = s
            .send(signed().json(json!({"requests": [part]})))
            .is(200)
            .json()["responses"][0]
            .take();
        assert_eq!(reply["status"], status, "{url}: {reply}");
        assert!(status != 200 || reply["body"]["value"] == "ann");
    });
    let part = "GET Secrets HTTP/1.1\r\nAuthorization: Bearer admin\r\n\r\n";
    let body = format!("--b\r\nContent-Type: application/http\r\n\r\n{part}\r\n--b--\r\n");
    let text = s
        .send(
            signed()
                .header("Content-Type", "multipart/mixed;boundary=b")
                .body(body),
        )
        .is(200)
        .text();
    assert!(text.contains("HTTP/1.1 400"), "{text}");
}

#[test]
fn a_forbidden_part_undoes_its_change_set() {
    let s = firm();
    let part = |id: i32, owner: &str| {
        let body = json!({"Id": id, "Owner": owner});
        json!({"id": id.to_string(), "atomicityGroup": "g", "method": "post", "url": "Customers", "body": body})
    };
    let reply = ann(&s)
        .write(
            "POST $batch",
            json!({"requests": [part(21, "ann"), part(23, "bob")]}),
        )
        .is(200)
        .json();
    assert_eq!(column(&reply["responses"], "status"), json!([424, 403]));
    assert!(admin(&s).ids("Customers?$filter=Id gt 20").is_empty());
}
