//! Bodies as people's tools save them give the same result as clean ones, and ambiguous values are
//! refused.

use super::*;

fn bytes(content_type: &str, body: impl Into<Vec<u8>>) -> Request {
    Request::patch("Teams('HR')")
        .header("Content-Type", content_type)
        .body(body)
}

#[test]
fn every_encoding_gives_the_same_value() {
    let text = "{\r\n\t\"Name\": \"Café ß\"\r\n}\r\n";
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    for (parameter, body) in [
        ("", marked.clone().into_bytes()),
        (";charset=UTF-8", marked.clone().into_bytes()),
        ("", utf16(&marked, u16::to_le_bytes)),
        ("; charset=\"utf-16\"", utf16(&marked, u16::to_be_bytes)),
        (";charset=utf-16", utf16(text, u16::to_le_bytes)),
        (";charset=utf-16be", utf16(text, u16::to_be_bytes)),
        (
            ";charset=ISO-8859-1",
            text.chars()
                .map(|letter| u8::try_from(letter).unwrap())
                .collect(),
        ),
        (";odata=verbose", text.into()),
    ] {
        assert_eq!(
            staff()
                .send(bytes(&format!("application/json{parameter}"), body))
                .is(200)
                .json()["Name"],
            "Café ß"
        );
    }
}

#[test]
fn a_mark_is_not_part_of_a_raw_value() {
    let client = staff();
    client
        .send(
            Request::put("Teams('HR')/Name/$value")
                .header("Content-Type", "text/plain")
                .body("\u{feff}A"),
        )
        .is(200);
    assert_eq!(client.value("Teams('HR')/Name"), "A");
}

#[test]
fn a_file_that_holds_only_a_mark_is_an_empty_body() {
    let client = crate::models::trippin();
    for body in [&b"\xef\xbb\xbf\r\n"[..], b"\xff\xfe\r\0\n\0"] {
        client
            .send(
                Request::post("ResetDataSource")
                    .header("Content-Type", "application/json")
                    .body(body),
            )
            .is(204);
    }
}

#[test]
fn an_encoding_is_never_guessed() {
    refusal(
        bytes("application/json", b"{\"Name\": \"Caf\xe9\"}"),
        400,
        "charset",
    );
    refusal(
        bytes("application/json;charset=koi8-r", "{}"),
        415,
        "koi8-r",
    );
    refusal(bytes("text/csv", "Name\nA"), 415, "application/json");
}

#[test]
fn a_body_that_is_not_one_object_is_refused() {
    for body in [
        "",
        "null",
        "[]",
        "{",
        r#"{"Name":"A",}"#,
        r#"{"Name":"A"} {}"#,
        r#"{"Name":"A","Name":"B"}"#,
    ] {
        refusal(bytes("application/json", body), 400, "");
    }
}

#[test]
fn an_ambiguous_value_names_its_property_and_the_accepted_form() {
    for (name, value, form) in [
        ("Hired", json!("03/04/2024"), "YYYY-MM-DD"),
        ("Hired", json!(45_000), "YYYY-MM-DD"),
        ("Salary", json!("1,5"), "1234.5"),
        ("Rating", json!("1.234,5"), "1234.5"),
        ("ManagerId", json!("1,000"), "1234"),
        ("Level", json!("Boss"), "Junior"),
    ] {
        assert_eq!(
            refusal(patch("Employees(3)", json!({name: value})), 400, form)["target"],
            name
        );
    }
}

#[test]
fn a_decimal_keeps_every_digit() {
    let client = staff();
    for body in [
        r#"{"Budget":123456789012345.6789}"#,
        r#"{"Budget":"123456789012345.6789"}"#,
    ] {
        client
            .send(bytes("application/json;IEEE754Compatible=true", body))
            .is(200);
        assert_eq!(
            client.get("Teams('HR')/Budget/$value").text(),
            "123456789012345.6789"
        );
    }
}

#[test]
fn an_integer_can_have_quotes_and_a_value_can_lack_its_wrapper() {
    let s = crate::models::shop();
    let write = |method, url: &str, body: Json| {
        s.send(
            odata_runtime::Request::new(method, url)
                .header("If-Match", "*")
                .json(body),
        )
    };
    assert_eq!(
        write("PATCH", "Products(1)", json!({"Stock": "7"}))
            .is(200)
            .json()["Stock"],
        7
    );
    write("PATCH", "Products(1)", json!({"Stock": "7.5"})).refused(400, "Stock");
    write("PATCH", "Products(1)", json!({"Stock": "3000000000"})).refused(400, "Stock");
    write("PUT", "Products(1)/Stock", json!(9)).is(200);
    assert_eq!(s.value("Products(1)/Stock"), 9);
    write("PUT", "Products(1)/Stock", json!(null)).refused(400, "null");
    write("PUT", "Products(1)/CategoryId", json!(null)).is(204);
    assert_eq!(s.read("Products(1)")["CategoryId"], json!(null));
}
