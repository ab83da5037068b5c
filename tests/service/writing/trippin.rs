//! Every operation and stream of the TripPin example.

use super::*;
use crate::models::trippin;

#[test]
fn favorite_airline() {
    let client = trippin();
    assert_eq!(
        client.read(&format!("People('hiker')/{PIN}.GetFavoriteAirline()"))["AirlineCode"],
        "NW"
    );
    assert_eq!(
        client.value(&format!("Me/{PIN}.GetFavoriteAirline()/Name")),
        "Skylark"
    );
    client
        .get(&format!("People('painter')/{PIN}.GetFavoriteAirline()"))
        .refused(404, "no flights");
}

#[test]
fn friends_trips() {
    let (client, url) = (trippin(), format!("People('sailor')/{PIN}.GetFriendsTrips"));
    assert_eq!(
        client.column(
            &format!("{url}(userName='hiker')?$filter=Budget lt 1000"),
            "Name"
        ),
        json!(["Atlantic coast"])
    );
    client
        .get(&format!("{url}(userName='painter')"))
        .refused(404, "not a friend");
}

#[test]
fn sharing_a_trip_involves_the_other_person_once() {
    let client = trippin();
    let involved = || {
        client.column(
            &format!("People('hiker')/Trips(2)/{PIN}.GetInvolvedPeople()"),
            "UserName",
        )
    };
    let share = |with| {
        client.send(forced(post(
            &format!("People('hiker')/{PIN}.ShareTrip"),
            json!({"userName": with, "tripId": 2}),
        )))
    };
    assert_eq!(involved(), json!(["hiker"]));
    for with in ["painter", "painter", "hiker"] {
        share(with).is(204);
    }
    assert_eq!(share("nobody").refused(404, "nobody")["target"], "userName");
    assert_eq!(involved(), json!(["hiker", "painter"]));
    assert_eq!(client.count("People('painter')/Trips"), 1);
}

#[test]
fn nearest_airport() {
    let client = trippin();
    assert_eq!(
        client.read("GetNearestAirport(lat=40,lon=-8)")["IataCode"],
        "LIS"
    );
    assert_eq!(
        client.read("GetNearestAirport(lat=70,lon=-20)")["IataCode"],
        "KEF"
    );
    client
        .get("GetNearestAirport(lat=91,lon=0)")
        .refused(400, "lat");
}

#[test]
fn reset_restores_the_data() {
    let client = trippin();
    let people = "People?$select=UserName,FirstName&$expand=Friends($select=UserName),Photo($select=Id),Trips($expand=PlanItems)";
    let state = || {
        [
            people,
            "Me?$select=FirstName&$expand=Friends,Photo,Trips",
            "Airlines",
            "Airports",
        ]
        .map(|url| {
            client
                .get_with(url, "Accept", "application/json;odata.metadata=none")
                .is(200)
                .json()
        })
    };
    let before = state();
    client
        .send(forced(Request::delete("People('sailor')")))
        .is(204);
    client
        .send(forced(patch("Me", json!({"FirstName": "Mo"}))))
        .is(200);
    client
        .send(forced(post(
            "People('painter')/Friends/$ref",
            json!({"@odata.id": "People('hiker')"}),
        )))
        .is(204);
    client
        .post("Airlines", json!({"AirlineCode": "ZZ", "Name": "Zed"}))
        .is(201);
    client
        .patch("Airports('LPPT')", json!({"Name": "Other"}))
        .is(200);
    client.send(Request::post("ResetDataSource")).is(204);
    assert_eq!(state(), before);
}

#[test]
fn an_etag_from_before_a_reset_does_not_match_other_data() {
    let (client, url) = (trippin(), "People('painter')");
    let rename = |name| {
        client
            .send(forced(patch(url, json!({"FirstName": name}))))
            .is(200)
            .header("ETag")
    };
    let stale = rename("One");
    client.send(Request::post("ResetDataSource")).is(204);
    assert_ne!(client.get(url).header("ETag"), stale);
    assert_ne!(rename("Two"), stale);
}

#[test]
fn photos() {
    let client = trippin();
    let upload = |request: Request, media_type| {
        request
            .header("Content-Type", media_type)
            .body([0xff, 0xd8, 7])
    };
    assert_eq!(
        client.get("People('hiker')/Photo/$value").is(200).bytes,
        [0xff, 0xd8, 0xff, 0xd9]
    );
    client
        .send(upload(Request::post("Photos"), "image/png"))
        .refused(415, "image/jpeg");
    client
        .send(upload(Request::post("Me/Trips(1)/Photos"), "image/jpeg").header("Slug", "Beach"))
        .is(201);
    assert_eq!(
        client.column("Me/Trips(1)/Photos", "Name"),
        json!(["Beach"])
    );
    client
        .send(upload(
            Request::put("People('hiker')/Photo/$value"),
            "image/jpeg",
        ))
        .is(204);
    assert_eq!(client.get("Photos(1)/$value").bytes, [0xff, 0xd8, 7]);
    client.delete("Photos(1)").is(204);
    client.get("People('hiker')/Photo").is(204);
}
