//! PostgreSQL behind PgBouncer in transaction mode, where each transaction may get another server
//! connection.

use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use odata_runtime::prelude::*;
use odata_sql::Database;
use odata_sql::postgres::deadpool_postgres::{Manager, Pool};
use odata_sql::postgres::tokio_postgres::{self, NoTls};
use odata_sql::postgres::{self};

use super::bulk::counting;
use crate::database::Scratch;
use crate::support::{Client, eventually, json, runtime};

#[derive(Clone, EntityType)]
#[entity_set(track_changes)]
struct Parcel {
    #[odata(key, computed)]
    id: i32,
    owner: String,
    label: Option<Vec<u8>>,
    sent: Option<DateTime<Utc>>,
}

/// Runs a query that gives one number, as a prepared statement.
#[action]
async fn ask(context: &Context, sql: String) -> Result<i64, ODataError> {
    postgres::run(context, async |client| {
        client.query_one(&sql, &[]).await?.try_get(0)
    })
    .await
}

#[function]
async fn look(context: &Context, sql: String) -> Result<i64, ODataError> {
    ask(context, sql).await
}

fn client(database: Database) -> Client {
    let owner = |id| if id <= 2 { "ann" } else { "bob" }.to_owned();
    let parcels = (1..=9).map(|id| Parcel {
        id,
        owner: owner(id),
        label: None,
        sent: None,
    });
    Client::as_built(
        service!("Post", self)
            .seed(parcels)
            .snapshots()
            .store(database.create_missing()),
    )
}

/// A PgBouncer that takes turns among its server connections. It ends when this is dropped.
struct Pooler {
    process: Child,
    url: String,
    _folder: tempfile::TempDir,
}

impl Pooler {
    fn start(scratch: &Scratch, connections: usize) -> Self {
        let server: tokio_postgres::Config = scratch.url.parse().unwrap();
        let address = scratch.address();
        let (host, server_port) = address.rsplit_once(':').unwrap();
        let user = server.get_user().unwrap();
        let port = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&folder, std::fs::Permissions::from_mode(0o755)).unwrap();
        let settings = format!(
            "[databases]\n\
             test = host={host} port={server_port} dbname={} user={user} connect_query='SET search_path = {}'\n\
             [pgbouncer]\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
             pool_mode = transaction\nserver_round_robin = 1\ndefault_pool_size = {connections}\n",
            server.get_dbname().unwrap(),
            scratch.name(),
        );
        let file = folder.path().join("pgbouncer.ini");
        std::fs::write(&file, settings).unwrap();
        let mut command = Command::new("pgbouncer");
        // PgBouncer refuses to run as root.
        if std::fs::metadata(&file).unwrap().uid() == 0 {
            command.args(["--user", "nobody"]);
        }
        let process = command
            .arg(file)
            .stderr(Stdio::null())
            .spawn()
            .expect("pgbouncer is not on the PATH");
        let pooler = Self {
            process,
            url: format!("postgres://{user}@127.0.0.1:{port}/test"),
            _folder: folder,
        };
        eventually(|| TcpStream::connect(("127.0.0.1", port)).ok());
        pooler.open_server_connections(connections);
        pooler
    }

    fn open_server_connections(&self, count: usize) {
        runtime().block_on(async {
            let mut clients = Vec::new();
            for _ in 0..count {
                let (client, connection) = tokio_postgres::connect(&self.url, NoTls).await.unwrap();
                tokio::spawn(connection);
                client.batch_execute("BEGIN").await.unwrap();
                clients.push(client);
            }
            for client in clients {
                client.batch_execute("COMMIT").await.unwrap();
            }
        });
    }

    fn database(&self) -> Database {
        Database::from_url(&self.url).unwrap()
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

fn ask_number(client: &Client, sql: &str) -> i64 {
    client.post("Ask", json!({"Sql": sql})).is(200).json()["value"]
        .as_i64()
        .unwrap()
}

#[test]
#[ignore = "needs pgbouncer, and the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn replicas_on_one_pooler_get_their_own_answers() {
    let scratch = Scratch::postgres();
    let pooler = Pooler::start(&scratch, 3);
    let own_pool = Pool::builder(Manager::new(pooler.url.parse().unwrap(), NoTls))
        .build()
        .unwrap();
    let replicas = [
        client(pooler.database()),
        client(Database::postgres(own_pool)),
    ];
    std::thread::scope(|scope| {
        for (replica, owner, count) in [(0, "ann", 2), (1, "bob", 7), (0, "bob", 7), (1, "ann", 2)]
        {
            let s = &replicas[replica];
            scope.spawn(move || {
                for _ in 0..30 {
                    let owned = format!("Parcels?$filter=Owner eq '{owner}' and Id div 1 gt 0");
                    assert_eq!(s.column(&owned, "Owner"), json!(vec![owner; count]));
                    assert_eq!(
                        s.read(&format!("{owned}&$count=true"))["@odata.count"],
                        count
                    );
                    let parcel =
                        json!({"Owner": "cy", "Label": "AAH_", "Sent": "2020-01-02T03:04:05Z"});
                    let location = s.post("Parcels", parcel).is(201).header("Location");
                    assert_eq!(
                        s.patch(&location, json!({"Owner": "di"})).is(200).json()["Label"],
                        "AAH_"
                    );
                    s.delete(&location).is(204);
                    s.delete(&location).is(404);
                }
            });
        }
    });
    let first = replicas[0].send(
        Request::get("Parcels")
            .header("Isolation", "snapshot")
            .header("Prefer", "maxpagesize=8"),
    );
    replicas[1].delete("Parcels(9)").is(204);
    assert_eq!(
        replicas[0].ids(first.json()["@odata.nextLink"].as_str().unwrap()),
        [9]
    );
}

#[test]
#[ignore = "needs pgbouncer, and the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn only_direct_connections_keep_prepared_statements() {
    let scratch = Scratch::postgres();
    let pooler = Pooler::start(&scratch, 1);
    let kept = "SELECT count(*) FROM pg_prepared_statements WHERE statement LIKE 'SELECT t0.%'";
    for (database, is_direct) in [(scratch.database(), true), (pooler.database(), false)] {
        let s = client(database);
        s.get("Parcels(1)").is(200);
        assert_eq!(ask_number(&s, kept) > 0, is_direct);
    }
}

#[test]
#[ignore = "needs pgbouncer, and the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn an_operations_own_sql_meets_no_statement_of_another_transaction() {
    let scratch = Scratch::postgres();
    let pooler = Pooler::start(&scratch, 3);
    let s = client(pooler.database());
    for round in 0..6 {
        // The driver prepares a statement to learn a type, and keeps it for the next type.
        scratch.execute(&format!("CREATE TYPE mood{round} AS ENUM ('calm')"));
        assert_eq!(
            ask_number(&s, &format!("SELECT 7::bigint, 'calm'::mood{round}")),
            7
        );
        assert_eq!(s.value("Look(Sql='SELECT 8::bigint')"), 8);
    }
    // The only statement with one of the driver's names is the one that counts them.
    assert_eq!(
        ask_number(&s, "SELECT count(*) FROM pg_prepared_statements"),
        1
    );
}

#[test]
#[ignore = "needs pgbouncer, and the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_cancelled_request_stops_its_statement_and_frees_its_locks() {
    let scratch = Scratch::postgres();
    let pooler = Pooler::start(&scratch, 2);
    let s = client(pooler.database());
    let endless = "SELECT pg_sleep(600) FROM (SELECT FROM parcels WHERE id = 1 FOR UPDATE) locked";
    let request = s
        .service
        .handle(Request::post("Ask").json(json!({"Sql": endless})));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    assert!(
        runtime
            .block_on(async { tokio::time::timeout(Duration::from_secs(1), request).await })
            .is_err()
    );
    s.patch("Parcels(1)", json!({"Owner": "cy"})).is(200);
}

#[test]
#[ignore = "needs pgbouncer, and the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn many_entities_are_written_in_batches_or_not_at_all() {
    let scratch = Scratch::postgres();
    let pooler = Pooler::start(&scratch, 3);
    let (s, statements) = counting(pooler.database().create_missing(), service!("Post", self));
    let delta = |parcels| s.patch("Parcels", json!({"@context": "#$delta", "value": parcels}));
    let mut parcels = vec![json!({"Owner": "cy", "Label": "AAH_"}); 100];
    delta(parcels.clone()).is(204);
    s.patch("Parcels/$each", json!({"Label": "XA"})).is(204);
    assert!(statements.take() < 20);

    scratch.execute("ALTER TABLE parcels ADD CHECK (owner <> 'di')");
    parcels[50] = json!({"Owner": "di"});
    assert_eq!(delta(parcels).refused(400, "constraint")["target"], "50");
    assert_eq!(s.count("Parcels/$filter(Label eq binary'XA')"), 100);
    assert_eq!(s.count("Parcels"), 100);
}
