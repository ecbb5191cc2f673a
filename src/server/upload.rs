//! A request's body on its way to the store: read within the limits, checked off the runtime, committed.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::{StatusCode, header};
use http_body_util::BodyExt;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

use super::problem::Problem;
use crate::source::http::{Budget, Coding, Lease, limits, make_room};
use crate::writer::{Batch, Committed, Writer};

/// The memory and the threads that all uploads share. The router adds it to each request.
#[derive(Clone, Debug)]
pub struct Capacity {
    budget: Budget,
    cores: Arc<Semaphore>,
}

impl Capacity {
    pub fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // On a large node they would take every thread that lookups and exports read the store on.
        let cores = cores.min(crate::limits::BLOCKING_THREADS / 2);
        let budget = Budget::new(limits::SHARED_BYTES, limits::OVERDRAFT_BYTES);
        Self { budget, cores: Arc::new(Semaphore::new(cores)) }
    }
}

/// A whole body, as it was sent.
#[derive(Debug)]
pub struct Upload {
    pub body: Bytes,
    pub coding: Coding,
    lease: Lease,
    cores: Arc<Semaphore>,
}

impl<S: Sync> FromRequest<S> for Upload {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let capacity = request.extensions().get::<Capacity>().cloned();
        let Capacity { budget, cores } = capacity.expect("the router adds it to every request");
        let coding = Coding::named(request.headers().get(header::CONTENT_ENCODING))?;
        let mut lease = budget.lease();
        let body = read(request.into_body(), &mut lease).await?;
        Ok(Self { coding: coding.or_sniffed(&body), body, lease, cores })
    }
}

impl Upload {
    /// Decompresses the body and runs `work` on it, on a thread that may block. `work` charges what it
    /// builds to the lease, which the caller keeps for as long as that lives.
    pub async fn process<T: Send + 'static>(
        self,
        work: impl FnOnce(Bytes, &mut Lease) -> Result<T, Problem> + Send + 'static,
    ) -> Result<(T, Lease), Problem> {
        let Self { body, coding, mut lease, cores } = self;
        let core = cores.acquire_owned().await;
        let job = move || {
            let _core = core;
            let plain = coding.inflate(body, limits::BODY_BYTES, &mut lease)?;
            Ok((work(plain, &mut lease)?, lease))
        };
        tokio::task::spawn_blocking(job).await?
    }
}

/// Commits in a task of its own, so that a queued batch stays charged even if its client leaves.
pub async fn commit(writer: &Writer, batch: Batch, lease: Lease) -> Result<(Committed, Lease), Problem> {
    let writer = writer.clone();
    tokio::spawn(async move { Ok((writer.commit(batch).await?, lease)) }).await?
}

/// Charges bytes as they arrive and not as they are announced, so that a silent client holds nothing.
async fn read(mut body: Body, lease: &mut Lease) -> Result<Bytes, Problem> {
    let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    check_size(announced)?;
    let mut bytes = Vec::with_capacity(announced.min(limits::LARGE_BODY_BYTES));
    let start = Instant::now();
    loop {
        let earned = Duration::from_secs((bytes.len() / limits::SLOWEST_BYTES_PER_SECOND) as u64);
        let deadline = Instant::now().min(start + earned) + limits::STALL_TIME;
        let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(|_| too_slow())? else {
            return Ok(bytes.into());
        };
        let torn = |error| Problem::bad_request(format!("the body broke off ({error}); send it again"));
        if let Some(data) = frame.map_err(torn)?.data_ref() {
            check_size(bytes.len() + data.len())?;
            lease.grow(data.len())?;
            make_room(&mut bytes);
            bytes.extend_from_slice(data);
        }
    }
}

fn check_size(bytes: usize) -> Result<(), Problem> {
    if bytes <= limits::BODY_BYTES {
        return Ok(());
    }
    let detail = format!("the body is over {} MiB; send it in smaller parts", limits::BODY_BYTES >> 20);
    Err(Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail))
}

fn too_slow() -> Problem {
    let detail = "the body came too slowly and nothing was stored; send it again without pausing";
    Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
}
