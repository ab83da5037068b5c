//! TripPin's actions and functions.

use std::collections::BTreeMap;

use odata_runtime::prelude::*;

use super::data;
use super::model::*;

#[operations]
impl Person {
    /// The airline that the person has flown with most often.
    #[function(
        rename_all = "camelCase",
        entity_set_path = "person/Trips/PlanItems/Microsoft.OData.SampleService.Models.TripPin.Flight/Airline"
    )]
    async fn get_favorite_airline(&self, context: &Context) -> Result<Airline, ODataError> {
        let mut flights = BTreeMap::<&str, usize>::new();
        for item in self.trips.iter().flat_map(|trip| &trip.plan_items) {
            if let AnyPlanItem::Flight(flight) = item {
                *flights.entry(&flight.airline_id).or_default() += 1;
            }
        }
        let favorite = flights
            .into_iter()
            .max_by_key(|(_, count)| *count)
            .map_or("", |(code, _)| code);
        context
            .set::<Airline>()
            .get(favorite)
            .await?
            .ok_or_else(|| ODataError::not_found("The person has no flights"))
    }

    /// The trips of one of the person's friends.
    #[function(rename_all = "camelCase", entity_set_path = "person/Friends/Trips")]
    async fn get_friends_trips(
        &self,
        context: &Context,
        user_name: &str,
    ) -> Result<Vec<Trip>, ODataError> {
        let friend = context
            .related::<Person>(self, "Friends")
            .get(user_name)
            .await?;
        Ok(friend
            .ok_or_else(|| ODataError::not_found(format!("{user_name} is not a friend")))?
            .trips)
    }

    /// Gives another person a copy of a trip, under the same share id.
    #[action(rename_all = "camelCase")]
    async fn share_trip(
        &mut self,
        context: &Context,
        user_name: &str,
        trip_id: i32,
    ) -> Result<(), ODataError> {
        let people = context.set::<Person>();
        let trip = self.trips.iter_mut().find(|trip| trip.trip_id == trip_id);
        let trip = trip.ok_or_else(|| {
            ODataError::not_found(format!("There is no trip {trip_id}")).with_target("tripId")
        })?;
        let other = people.get(user_name).await?;
        let mut other = other.ok_or_else(|| {
            ODataError::not_found(format!("There is no user {user_name}")).with_target("userName")
        })?;
        let share_id = Some(*trip.share_id.get_or_insert_with(Uuid::new_v4));
        if other.user_name != self.user_name
            && other.trips.iter().all(|known| known.share_id != share_id)
        {
            let trip_id = other
                .trips
                .iter()
                .map(|known| known.trip_id)
                .max()
                .unwrap_or(0)
                + 1;
            other.trips.push(Trip {
                trip_id,
                ..trip.clone()
            });
            people.update(other).await?;
        }
        Ok(())
    }
}

#[operations]
impl Trip {
    /// Everyone who shares the trip.
    #[function]
    fn get_involved_people(&self, context: &Context) -> Entities<Person> {
        context
            .set()
            .filter("Trips/any(t:t/ShareId ne null and t/ShareId eq @share)")
            .bind("share", self.share_id)
    }
}

#[function(rename_all = "camelCase", listed)]
async fn get_nearest_airport(
    context: &Context,
    #[odata(minimum = -90, maximum = 90)] lat: f64,
    #[odata(minimum = -180, maximum = 180)] lon: f64,
) -> Result<Airport, ODataError> {
    let airports = context
        .set::<Airport>()
        .order_by("geo.distance(Location/Loc,@here)");
    let nearest = airports
        .bind("here", odata_runtime::geo_types::Point::new(lon, lat))
        .first()
        .await?;
    nearest.ok_or_else(|| ODataError::not_found("There are no airports"))
}

/// Puts the people, airlines and airports back as they were at the start.
/// Photos stay, and so do the friends and photo of `Me`.
#[action]
async fn reset_data_source(context: &Context) -> Result<(), ODataError> {
    let (people, me, airlines) = (
        context.set::<Person>(),
        context.set_named::<Person>("Me"),
        context.set::<Airline>(),
    );
    me.update(Person {
        trips: Vec::new(),
        ..data::me()
    })
    .await?;
    let originals = data::people();
    // Those who stay are updated and not made anew, so that their versions go on and old ETags stay
    // stale.
    for person in people.all().await? {
        if originals
            .iter()
            .any(|original| original.user_name == person.user_name)
        {
            clear(context, person).await?;
        } else {
            people.delete(person.user_name).await?;
        }
    }
    for airline in airlines.all().await? {
        airlines.delete(airline.airline_code).await?;
    }
    for airline in data::airlines() {
        airlines.insert(airline).await?;
    }
    for airport in data::airports() {
        context.set().update(airport).await?;
    }
    let mut restored = BTreeMap::new();
    for person in originals {
        let exists = people.get(person.user_name.clone()).await?.is_some();
        let person = if exists {
            people.update(person).await?
        } else {
            people.insert(person).await?
        };
        restored.insert(person.user_name.clone(), person);
    }
    for (one, other) in data::FRIENDS {
        context
            .link(&restored[one], "Friends", &restored[other])
            .await?;
    }
    let (owner, photo) = data::PORTRAIT;
    if let Some(photo) = context.set::<Photo>().get(photo).await? {
        context.link(&restored[owner], "Photo", &photo).await?;
    }
    me.update(data::me()).await.map(drop)
}

/// Takes away a person's friends, photo and trips.
async fn clear(context: &Context, person: Person) -> Result<(), ODataError> {
    for friend in context.related::<Person>(&person, "Friends").all().await? {
        context.unlink(&person, "Friends", &friend).await?;
    }
    for photo in context.related::<Photo>(&person, "Photo").all().await? {
        context.unlink(&person, "Photo", &photo).await?;
    }
    context
        .set()
        .update(Person {
            trips: Vec::new(),
            ..person
        })
        .await
        .map(drop)
}
