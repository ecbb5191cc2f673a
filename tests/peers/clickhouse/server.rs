//! Real ClickHouse servers on loopback.

use std::fs;
use std::io::{self, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use tempfile::TempDir;

use crate::support::peer::{Server, peer, wait_until_ready};
use crate::support::{free_address, http, wait_until};

pub const CLUSTER: &str = "pair";
/// The password of the user `shipper`.
pub const PASSWORD: &str = "pä55 word";

pub struct ClickHouse {
    pub url: String,
    process: Option<Server>,
    dir: TempDir,
}

impl ClickHouse {
    pub fn single() -> Self {
        let [server] = Self::shards(None);
        server
    }

    /// Servers that are each one shard of [`CLUSTER`].
    pub fn shards<const N: usize>(zookeeper: Option<&ZooKeeper>) -> [Self; N] {
        let natives = [(); N].map(|()| free_address());
        let mut servers = natives.map(|native| {
            let dir = tempfile::tempdir().unwrap();
            let web = free_address();
            let replication = zookeeper.map(|zookeeper| zookeeper.section(native)).unwrap_or_default();
            fs::write(dir.path().join("config.xml"), config(&dir, web, native, &natives, &replication))
                .unwrap();
            Self { url: format!("http://{web}"), process: None, dir }
        });
        servers.iter_mut().for_each(Self::start);
        servers
    }

    pub fn start(&mut self) {
        let mut command = peer("clickhouse-server");
        // Debian puts it where an ordinary user's PATH does not look.
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap()));
        command.current_dir(&self.dir).arg("--config-file").arg(self.dir.path().join("config.xml"));
        self.process = Some(Server::start(&mut command));
        wait_until_ready(&format!("{}/ping", self.url));
    }

    /// Ends the server with SIGKILL.
    pub fn kill(&mut self) {
        self.process = None;
    }

    #[track_caller]
    pub fn sql(&self, statement: &str) -> String {
        sql(&self.url, statement)
    }

    #[track_caller]
    pub fn number(&self, query: &str) -> u64 {
        self.sql(query).parse().unwrap()
    }
}

pub struct ZooKeeper {
    port: u16,
    _process: Server,
    _dir: TempDir,
}

impl ZooKeeper {
    pub fn start() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let address = free_address();
        let port = address.port();
        let config = dir.path().join("zoo.cfg");
        let settings = "clientPortAddress=127.0.0.1\nadmin.enableServer=false\nforceSync=no";
        fs::write(&config, format!("dataDir={}\nclientPort={port}\n{settings}", dir.path().display()))
            .unwrap();
        let mut command = peer("java");
        command.args(["-Dzookeeper.jmx.log4j.disable=true", "-cp", "/usr/share/java/zookeeper.jar"]);
        let process =
            Server::start(command.arg("org.apache.zookeeper.server.ZooKeeperServerMain").arg(config));
        // ZooKeeper accepts connections before it is ready, and Debian's ClickHouse crashes if it connects
        // in that interval.
        let report = || {
            let mut connection = TcpStream::connect(address)?;
            connection.set_read_timeout(Some(Duration::from_secs(1)))?;
            connection.write_all(b"srvr")?;
            io::read_to_string(connection)
        };
        wait_until("ZooKeeper to serve", || report().is_ok_and(|text| text.contains("Mode: standalone")));
        Self { port, _process: process, _dir: dir }
    }

    /// What a server needs for replicated tables and `ON CLUSTER`.
    fn section(&self, server: SocketAddr) -> String {
        format!(
            "<zookeeper><node><host>127.0.0.1</host><port>{}</port></node></zookeeper>
             <distributed_ddl><path>/clickhouse/ddl</path></distributed_ddl>
             <macros><shard>{}</shard><replica>only</replica></macros>
             <interserver_http_host>127.0.0.1</interserver_http_host>
             <interserver_http_port>{}</interserver_http_port>",
            self.port,
            server.port(),
            free_address().port(),
        )
    }
}

#[track_caller]
pub fn sql(url: &str, statement: &str) -> String {
    let request = http().post(format!("{url}/?insert_distributed_sync=1")).body(statement.to_owned());
    let response = request.send().unwrap();
    let status = response.status();
    let text = response.text().unwrap();
    assert!(status.is_success(), "{statement}\n{text}");
    text.trim().to_owned()
}

/// The server's config. Its profile sets `skip_unavailable_shards`, to test that errd overrides it. The users
/// `reader` and `careless` have `readonly = 1`, so errd cannot, and only the first has the setting turned off.
fn config(dir: &TempDir, web: SocketAddr, native: SocketAddr, shards: &[SocketAddr], more: &str) -> String {
    let shard = |address: &SocketAddr| {
        format!("<shard><replica><host>127.0.0.1</host><port>{}</port></replica></shard>", address.port())
    };
    let user = |password: &str, profile: &str| {
        format!(
            "<password>{password}</password><profile>{profile}</profile><quota>default</quota>\
             <networks><ip>127.0.0.1</ip></networks>"
        )
    };
    format!(
        "<yandex>
           <listen_host>127.0.0.1</listen_host>
           <http_port>{web}</http_port>
           <tcp_port>{native}</tcp_port>
           <path>{dir}/</path>
           <logger><console>1</console><level>error</level></logger>
           <timezone>Asia/Kolkata</timezone>
           <mark_cache_size>1073741824</mark_cache_size>
           <remote_servers><{CLUSTER}>{shards}</{CLUSTER}></remote_servers>
           <users_config>config.xml</users_config>
           <users><default>{open}</default><shipper>{guarded}</shipper>
                  <reader>{reader}</reader><careless>{careless}</careless></users>
           <profiles>
             <default><skip_unavailable_shards>1</skip_unavailable_shards></default>
             <reader><skip_unavailable_shards>0</skip_unavailable_shards><readonly>1</readonly></reader>
             <careless><skip_unavailable_shards>1</skip_unavailable_shards><readonly>1</readonly></careless>
           </profiles>
           <quotas><default/></quotas>
           {more}
         </yandex>",
        web = web.port(),
        native = native.port(),
        dir = dir.path().display(),
        shards = String::from_iter(shards.iter().map(shard)),
        open = user("", "default"),
        guarded = user(PASSWORD, "default"),
        reader = user("", "reader"),
        careless = user("", "careless"),
    )
}
