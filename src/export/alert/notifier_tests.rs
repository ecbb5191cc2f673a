//! When the notifier sends, with a real writer, a mock receiver on loopback and a clock that the tests step.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode};
use jiff::SignedDuration;
use jiff::fmt::rfc2822::DateTimePrinter;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::format::Formatter;
use super::notifier::Notifier;
use super::{limits, settings};
use crate::clock::ManualClock;
use crate::drift;
use crate::export::ExportContext;
use crate::health::{DeliveryStatus, Health};
use crate::model::Record;
use crate::store::{Retention, Store};
use crate::writer::Writer;
use crate::writer::tests::{default_engine, drifting_batch};

const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_mins(1);

#[derive(Default)]
struct MockState {
    response_status: StatusCode,
    response_headers: HeaderMap,
    /// How far the mock's clock is behind errd's.
    lag: SignedDuration,
    /// For each request, the clock's time since the test began.
    request_times: Vec<Duration>,
}

struct TestNotifier {
    time: ManualClock,
    context: ExportContext,
    mock: Arc<Mutex<MockState>>,
    task: Pin<Box<dyn Future<Output = ()>>>,
    writer_thread: Option<JoinHandle<()>>,
    _dir: tempfile::TempDir,
}

impl TestNotifier {
    /// Starts a notifier for one receiver, with one alert already waiting for it.
    async fn start(kind: &str, response_status: StatusCode) -> Self {
        let time = ManualClock::starting_at("2026-12-20T10:00:00Z");
        let clock = time.clock();
        let mock = Arc::new(Mutex::new(MockState { response_status, ..MockState::default() }));
        let url = serve_mock(mock.clone(), &time).await;

        let dir = tempfile::tempdir().unwrap();
        let store = Store::open(dir.path(), Retention::default()).unwrap();
        let reader = store.reader();
        let health = Health::default();
        let observer = Box::new(|_: &[Record]| {});
        let drift = drift::Settings::default();
        let (writer, writer_thread) =
            Writer::start(store, drift, default_engine(), health.clone(), observer, clock.clone()).unwrap();
        writer.commit(drifting_batch("first")).await.unwrap();

        let drain = CancellationToken::new();
        let context = ExportContext { reader, writer, health, clock, instance: "test".into(), drain };
        let table = toml::from_str(&format!("kind = '{kind}'\nname = 'mock'\nurl = '{url}'")).unwrap();
        let receiver = settings::build_receivers(&[table]).unwrap().remove(0);
        let notifier = Notifier::new(receiver, Formatter::default(), context.clone(), 0).await;
        Self {
            time,
            context,
            mock,
            task: Box::pin(notifier.run()),
            writer_thread: Some(writer_thread),
            _dir: dir,
        }
    }

    async fn run_for(&mut self, duration: Duration) {
        let output = self.time.run_for(duration, self.task.as_mut()).await;
        assert_eq!(output, None, "the notifier returned before shutdown");
    }

    fn respond_with(&self, status: StatusCode) {
        self.mock.lock().unwrap().response_status = status;
    }

    fn request_times(&self) -> Vec<Duration> {
        self.mock.lock().unwrap().request_times.clone()
    }

    fn status(&self) -> DeliveryStatus {
        self.context.health.snapshot().deliveries["mock"].clone()
    }
}

impl Drop for TestNotifier {
    /// Closes the store before its directory is removed.
    fn drop(&mut self) {
        self.context.writer.stop();
        self.writer_thread.take().unwrap().join().unwrap();
    }
}

/// Returns the mock's URL.
async fn serve_mock(state: Arc<Mutex<MockState>>, time: &ManualClock) -> String {
    let clock = time.clock();
    let start = clock.monotonic();
    let respond = move |_body: String| {
        let mut state = state.lock().unwrap();
        state.request_times.push(clock.monotonic() - start);
        let mut headers = state.response_headers.clone();
        let date = DateTimePrinter::new().timestamp_to_rfc9110_string(&(clock.wall() - state.lag)).unwrap();
        headers.insert("date", date.parse().unwrap());
        std::future::ready((state.response_status, headers))
    };
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let router = axum::Router::new().fallback(respond);
    tokio::spawn(axum::serve(listener, router).into_future());
    url
}

#[tokio::test]
async fn a_webhook_gets_an_alert_once_after_the_linger() {
    let mut test = TestNotifier::start("webhook", StatusCode::OK).await;
    test.run_for(60 * MINUTE).await;
    assert_eq!(test.request_times(), [limits::LINGER]);
    assert_eq!(test.status().last_success.unwrap().to_string(), "2026-12-20T10:00:00.8Z");
}

#[tokio::test]
async fn alertmanager_is_refreshed_every_minute_and_the_alert_is_counted_once() {
    let mut test = TestNotifier::start("alertmanager", StatusCode::OK).await;
    test.run_for(3 * MINUTE + SECOND).await;
    assert_eq!(test.request_times(), [limits::LINGER, MINUTE, 2 * MINUTE, 3 * MINUTE]);
    assert_eq!(test.status().delivered, 1);
}

#[tokio::test]
async fn the_first_alert_is_sent_again_if_alertmanager_turns_out_to_have_another_time() {
    for (kind, want) in
        [("alertmanager", &[limits::LINGER, limits::LINGER, MINUTE][..]), ("webhook", &[limits::LINGER])]
    {
        let mut test = TestNotifier::start(kind, StatusCode::OK).await;
        test.mock.lock().unwrap().lag = SignedDuration::from_secs(2);
        test.run_for(MINUTE + SECOND).await;
        assert_eq!(test.request_times(), want, "{kind}");
        assert_eq!(test.status().delivered, 1);
    }
}

#[tokio::test]
async fn a_refused_alert_is_retried_every_five_minutes_until_it_is_accepted() {
    let mut test = TestNotifier::start("webhook", StatusCode::UNAUTHORIZED).await;
    test.run_for(6 * MINUTE).await;
    assert_eq!((test.status().pending, test.status().delivered), (1, 0));

    test.respond_with(StatusCode::OK);
    test.run_for(60 * MINUTE).await;
    assert_eq!(test.request_times(), [0, 5, 10].map(|minutes| limits::LINGER + minutes * MINUTE));
    assert_eq!((test.status().pending, test.status().delivered), (0, 1));
}

#[tokio::test]
async fn status_500_counts_as_a_refusal_after_forty_attempts_and_503_never_does() {
    for (status, want) in
        [(StatusCode::INTERNAL_SERVER_ERROR, Some(40)), (StatusCode::SERVICE_UNAVAILABLE, None)]
    {
        let mut test = TestNotifier::start("webhook", status).await;
        test.run_for(25 * MINUTE).await;
        // Only a refusal makes a wait longer than the longest backoff.
        let times = test.request_times();
        let long_wait = times.windows(2).position(|pair| pair[1] - pair[0] > 30 * SECOND);
        assert_eq!(long_wait.map(|index| index + 1), want, "{status}");
        assert!(times.len() > 40, "{status}");
    }
}

#[tokio::test]
async fn a_retry_after_date_is_measured_from_the_clocks_wall_time() {
    let mut test = TestNotifier::start("webhook", StatusCode::TOO_MANY_REQUESTS).await;
    let date = "Sun, 20 Dec 2026 10:20:00 GMT".parse().unwrap();
    test.mock.lock().unwrap().response_headers.insert("retry-after", date);
    test.run_for(MINUTE).await;
    test.respond_with(StatusCode::OK);
    test.run_for(60 * MINUTE).await;
    assert_eq!(test.request_times(), [limits::LINGER, 20 * MINUTE]);
}

#[tokio::test]
async fn setting_the_wall_clock_does_not_move_a_scheduled_retry() {
    for hours in [-3, 3] {
        let mut test = TestNotifier::start("webhook", StatusCode::UNAUTHORIZED).await;
        test.run_for(MINUTE).await;
        test.time.set_wall(test.context.clock.wall() + SignedDuration::from_hours(hours));
        test.run_for(5 * MINUTE).await;
        assert_eq!(test.request_times(), [limits::LINGER, limits::LINGER + 5 * MINUTE], "{hours}");
    }
}

#[tokio::test]
async fn shutdown_sends_what_is_left_and_keeps_a_chats_request_gap() {
    let mut test = TestNotifier::start("slack", StatusCode::OK).await;
    test.run_for(limits::LINGER).await;
    test.context.writer.commit(drifting_batch("second")).await.unwrap();
    test.context.drain.cancel();
    assert_eq!(test.time.run_for(MINUTE, test.task.as_mut()).await, Some(()));
    assert_eq!(test.request_times(), [limits::LINGER, limits::LINGER + limits::CHAT_REQUEST_GAP]);
}
