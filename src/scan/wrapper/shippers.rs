//! The table of log shippers and log stores, which put each line of a program in a JSON record of their own.
//!
//! ```text
//! {"date":1797760800.5,"log":"  \"ok\": false,"}                                      Fluent Bit
//! {"host":"a","message":"  \"ok\": false,","source_type":"file","timestamp":"..."}    Vector
//! {"level":"warn","msg":"  \"ok\": false,","pid":731}                                 no row
//! ```
//!
//! A record needs no row to have its lines joined: the lists of common keys below are enough for most tools and
//! for an application's own logger. A row adds the tool's own keys, and says that the text is a program's
//! output, which is then searched exactly as a line of a plain file is.
//!
//! A time or a writer key may be a path, with `/` between its keys.

/// One row of the table.
#[derive(Debug)]
pub struct Shipper {
    /// A record is this tool's if it has one of these keys.
    pub marks: &'static [&'static str],
    /// The keys under which the program's line may be. The first that a record has is its *body*.
    pub body_keys: &'static [&'static str],
    /// The tool parses a line of JSON, so the body may be an object.
    pub parses_body: bool,
    /// A body with no final line feed is a fragment of a line.
    pub keeps_line_feeds: bool,
    /// Tried before [`TIME_KEYS`].
    pub time_keys: &'static [&'static str],
    /// A time that names no zone is in UTC.
    pub is_utc: bool,
    /// Used together with [`WRITER_KEYS`].
    pub writer_keys: &'static [&'static str],
    /// The keys that the tool adds when it makes the members of a parsed line the record's own. They
    /// count only in a record that has a time under one of `time_keys`.
    pub added_keys: &'static [&'static str],
    /// A response may have one writer's lines in several lists, so its records must be sorted by time.
    pub needs_sorting: bool,
    /// A number that grows with each line of a writer. It orders the records of a response that have the same time.
    pub sequence_keys: &'static [&'static str],
}

const DEFAULTS: Shipper = Shipper {
    marks: &[],
    body_keys: &[],
    parses_body: false,
    keeps_line_feeds: false,
    time_keys: &[],
    is_utc: false,
    writer_keys: &[],
    added_keys: &[],
    needs_sorting: false,
    sequence_keys: &[],
};

/// The first row that has both a mark and a body in the record wins.
pub const SHIPPERS: &[Shipper] = &[
    // `journalctl -o json`. A message with a control character is an array of bytes.
    Shipper {
        marks: &["__REALTIME_TIMESTAMP", "__CURSOR", "_TRANSPORT"],
        body_keys: &["MESSAGE"],
        time_keys: &["__REALTIME_TIMESTAMP"],
        writer_keys: &["_STREAM_ID", "SYSLOG_IDENTIFIER", "CONTAINER_ID"],
        ..DEFAULTS
    },
    // `go test -json`.
    Shipper {
        marks: &["Action"],
        body_keys: &["Output"],
        keeps_line_feeds: true,
        time_keys: &["Time"],
        writer_keys: &["Package", "Test"],
        ..DEFAULTS
    },
    // Vector.
    Shipper {
        marks: &["source_type"],
        body_keys: &["message"],
        time_keys: &["timestamp"],
        added_keys: &[
            "source_type",
            "timestamp",
            "host",
            "file",
            "stream",
            "kubernetes",
            "container_id",
            "container_name",
            "container_created_at",
            "image",
            "label",
        ],
        ..DEFAULTS
    },
    // Filebeat and Logstash, also as the `_source` of an Elasticsearch hit.
    Shipper {
        marks: &["@version", "@metadata", "agent", "ecs", "log.offset"],
        body_keys: &["message"],
        time_keys: &["@timestamp"],
        writer_keys: &["process/pid", "path"],
        sequence_keys: &["log/offset", "log.offset"],
        added_keys: &[
            "@timestamp",
            "@version",
            "@metadata",
            "agent",
            "cloud",
            "container",
            "ecs",
            "event",
            "fields",
            "host",
            "input",
            "kubernetes",
            "log",
            "stream",
            "tags",
        ],
        ..DEFAULTS
    },
    // Fluent Bit and Fluentd, and Docker's driver for them.
    Shipper {
        marks: &["date", "kubernetes", "container_id", "logtag", "_p"],
        body_keys: &["log", "message", "MESSAGE"],
        time_keys: &["time", "date"],
        is_utc: true,
        added_keys: &[
            "date",
            "time",
            "stream",
            "logtag",
            "_p",
            "kubernetes",
            "docker",
            "container_id",
            "container_name",
            "source",
        ],
        ..DEFAULTS
    },
    // CloudWatch: `filter-log-events`, `get-log-events` and `start-live-tail`.
    Shipper { marks: &["ingestionTime", "logStreamName"], body_keys: &["message"], ..DEFAULTS },
    // CloudWatch Logs Insights, from its API or exported from its console.
    Shipper {
        marks: &["@timestamp", "@ptr"],
        body_keys: &["@message"],
        parses_body: true,
        is_utc: true,
        writer_keys: &["@log", "@logStream"],
        ..DEFAULTS
    },
    // Google Cloud Logging.
    Shipper {
        marks: &["logName", "insertId"],
        body_keys: &["textPayload", "jsonPayload"],
        parses_body: true,
        writer_keys: &["logName", "resource", "labels"],
        ..DEFAULTS
    },
    // Loki: its API, `logcli -o jsonl` and Grafana's download. Loki makes a stream of each detected level.
    Shipper {
        marks: &["labels", "fields"],
        body_keys: &["line"],
        writer_keys: &["labels", "fields"],
        needs_sorting: true,
        ..DEFAULTS
    },
    // OTLP's JSON files.
    Shipper {
        marks: &["timeUnixNano"],
        body_keys: &["body"],
        parses_body: true,
        time_keys: &["timeUnixNano"],
        writer_keys: &["attributes/log.file.path", "attributes/log.file.name", "attributes/log.iostream"],
        ..DEFAULTS
    },
    // Splunk: search results, and events for its HTTP collector.
    Shipper { marks: &["_time", "sourcetype"], body_keys: &["_raw", "event"], parses_body: true, ..DEFAULTS },
    // Azure Monitor: the tables of container, Container Apps, App Service, trace and syslog lines.
    Shipper {
        marks: &["TimeGenerated"],
        body_keys: &[
            "LogMessage",
            "LogEntry",
            "Log",
            "Log_s",
            "ResultDescription",
            "SyslogMessage",
            "RawData",
            "Message",
        ],
        parses_body: true,
        time_keys: &["TimeGenerated"],
        writer_keys: &[
            "AppRoleInstance",
            "Computer",
            "ContainerId",
            "ContainerID",
            "ContainerId_s",
            "ContainerGroupName_s",
            "ContainerName",
            "PodName",
            "ProcessID",
            "_ResourceId",
        ],
        ..DEFAULTS
    },
    // Azure Monitor's diagnostic exports.
    Shipper {
        marks: &["resourceId"],
        body_keys: &["resultDescription", "properties"],
        parses_body: true,
        writer_keys: &["resourceId", "properties/ContainerId", "properties/pod", "properties/stream"],
        ..DEFAULTS
    },
    // GELF, and Graylog's search results.
    Shipper {
        marks: &["short_message", "gl2_source_input", "gl2_message_id"],
        body_keys: &["full_message", "short_message", "message"],
        writer_keys: &["_container_id", "_container_name"],
        ..DEFAULTS
    },
    // Datadog's intake and archives. Its search results need only the common keys.
    Shipper { marks: &["ddsource", "ddtags"], body_keys: &["message"], ..DEFAULTS },
    // rsyslog's JSON templates.
    Shipper {
        marks: &["syslogtag", "programname", "timereported"],
        body_keys: &["msg", "message"],
        time_keys: &["timereported"],
        writer_keys: &["syslogtag", "programname", "procid", "sysloghost"],
        ..DEFAULTS
    },
    // syslog-ng's JSON templates.
    Shipper {
        marks: &["ISODATE"],
        body_keys: &["MESSAGE"],
        time_keys: &["ISODATE"],
        writer_keys: &["HOST", "PROGRAM", "PID"],
        ..DEFAULTS
    },
    // Sumo Logic's search results.
    Shipper {
        marks: &["_messagetime"],
        body_keys: &["_raw"],
        time_keys: &["_messagetime"],
        writer_keys: &["_sourcehost", "_sourcename"],
        ..DEFAULTS
    },
    // Alibaba Cloud's Simple Log Service.
    Shipper {
        marks: &["__time__"],
        body_keys: &["content", "log", "message"],
        time_keys: &["_time_", "__time__"],
        writer_keys: &["__source__", "__tag__:__path__", "_pod_name_", "_container_name_"],
        ..DEFAULTS
    },
    // The rows of a CSV export, as `csv_export` writes them: with a time that is in UTC, and with any other.
    Shipper {
        marks: &["csv_utc"],
        body_keys: &["message"],
        time_keys: &["csv_utc"],
        is_utc: true,
        writer_keys: &["csv_writer"],
        ..DEFAULTS
    },
    Shipper { marks: &["csv_writer"], body_keys: &["message"], writer_keys: &["csv_writer"], ..DEFAULTS },
    // VictoriaLogs.
    Shipper { marks: &["_stream"], body_keys: &["_msg"], writer_keys: &["_stream"], ..DEFAULTS },
];

/// Where a record that has no body keeps its text.
pub const TEXT_KEYS: &[&str] = &[
    "log", "message", "msg", "Message", "MESSAGE", "Log", "Body", "body", "text", "line", "content",
    "@message", "@m", "_msg", "event",
];

pub const TIME_KEYS: &[&str] =
    &["timestamp", "@timestamp", "time", "ts", "_time", "Timestamp", "TimeStamp", "Time", "date"];

/// The names of the column of a CSV export that has the program's lines, in lower case and best first.
pub const CSV_TEXT_COLUMNS: &[&str] = &[
    "_raw",
    "@message",
    "message",
    "logmessage",
    "logentry",
    "log_s",
    "textpayload",
    "log",
    "content",
    "msg",
    "_msg",
    "body",
    "line",
];

/// The same for its column of times.
pub const CSV_TIME_COLUMNS: &[&str] =
    &["tsns", "@timestamp", "timestamp", "_time", "timegenerated", "time", "date", "datetime", "ts"];

/// The keys whose value may be `stdout` or `stderr`.
pub const STREAM_KEYS: &[&str] =
    &["stream", "source", "LogSource", "LogEntrySource", "Stream", "Stream_s", "attributes/log.iostream"];

/// The keys that tell writers apart. They count in a record, and in every object around it.
pub const WRITER_KEYS: &[&str] = &[
    "host",
    "hostname",
    "pid",
    "service",
    "source",
    "file",
    "filename",
    "tag",
    "logger",
    "stream",
    "kubernetes",
    "pod",
    "container",
    "container_id",
    "container_name",
    "logGroup",
    "logStream",
    "logStreamName",
    "resource",
    // The journal's fields, which Fluent Bit and Vector pass on.
    "_HOSTNAME",
    "_PID",
    // stern, pm2, Papertrail, Fly.io, Application Insights and OpenTelemetry's ClickHouse tables.
    "podName",
    "containerName",
    "process_id",
    "program",
    "instance",
    "cloud_RoleInstance",
    "ServiceName",
    // Elasticsearch's fields, when they are not nested.
    "host.name",
    "container.id",
    "kubernetes.pod.name",
];

/// More keys that tell writers apart, which count only in a record.
pub const WRITER_PATHS: &[&str] = &["log/file/path", "log.file.path"];

/// The members of a writer key's object that may differ between two lines of one writer.
pub const VARYING_KEYS: &[&str] =
    &["level", "detected_level", "severity_text", "severity_number", "observed_timestamp"];

/// A key and its value, by which a record says that its line goes on in the next record.
pub const FRAGMENT_FLAGS: &[(&str, &str)] =
    &[("_p", "P"), ("logtag", "P"), ("partial_last", "false"), ("CONTAINER_PARTIAL_MESSAGE", "true")];

/// The keys under which a table of results names its columns, as Azure Monitor, Splunk and OpenSearch do.
pub const COLUMN_KEYS: &[&str] = &["columns", "fields", "schema"];

/// The keys whose text may be an array of bytes, in which the prefilter could see nothing.
pub const BYTE_ARRAY_KEYS: &[&str] = &["MESSAGE"];

/// The keys by which a program's answer says how it went. The lists in such an object are its data, and not
/// log records.
pub const OUTCOME_KEYS: &[&str] = &["ok", "error", "errors"];
