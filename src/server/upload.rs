//! The steps that all ingest routes share: read a request's body within the size and time limits, process it
//! on a blocking thread, and commit the batch.
//!
//! Each request has a [`Lease`] on the memory budget, which covers its body and everything built from it.

use std::sync::Arc;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequest, Request};
use axum::http::{StatusCode, header};
use http_body_util::BodyExt;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

use super::io::transfer_deadline;
use super::problem::Problem;
use crate::source::http::{self, Budget, Coding, Lease, limits};
use crate::writer::{Batch, Committed, Writer};

/// The memory and the threads that all uploads share. The router adds it to each request.
#[derive(Clone, Debug)]
pub struct Capacity {
    budget: Budget,
    /// One permit for each upload that may be processed at the same time.
    workers: Arc<Semaphore>,
}

impl Capacity {
    /// `memory` is the total budget, of which uploads take a share.
    pub fn new(memory: &Budget) -> Self {
        let budget = memory.share(limits::UPLOADS_BYTES, limits::UPLOAD_RESERVE_BYTES);
        Self { budget, workers: Arc::new(Semaphore::new(limits::UPLOAD_WORKERS)) }
    }
}

/// A request's complete body, still compressed if it was sent that way.
#[derive(Debug)]
pub struct Upload {
    pub body: Bytes,
    pub coding: Coding,
    lease: Lease,
    workers: Arc<Semaphore>,
}

impl<S: Sync> FromRequest<S> for Upload {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        let capacity = request.extensions().get::<Capacity>().cloned();
        let Capacity { budget, workers } = capacity.expect("the router adds it to every request");
        let coding = Coding::from_header(request.headers().get(header::CONTENT_ENCODING))?;
        let mut lease = budget.lease();
        let body = read_body(request.into_body(), &mut lease).await?;
        Ok(Self { coding: coding.or_sniffed(&body), body, lease, workers })
    }
}

impl Upload {
    /// Decompresses the body and runs `work` on it, on a thread that may block. `work` must charge what it
    /// builds to the lease, and the caller must keep the lease for as long as it keeps that result.
    pub async fn process<T: Send + 'static>(
        self,
        work: impl FnOnce(Bytes, &mut Lease) -> Result<T, Problem> + Send + 'static,
    ) -> Result<(T, Lease), Problem> {
        let Self { body, coding, mut lease, workers } = self;
        let permit = workers.acquire_owned().await;
        let job = move || {
            // The job owns the permit, so that it stays taken even if the client disconnects.
            let _permit = permit;
            let decompressed = coding.decompress(body, limits::BODY_BYTES, &mut lease)?;
            Ok((work(decompressed, &mut lease)?, lease))
        };
        tokio::task::spawn_blocking(job).await?
    }
}

/// Commits the batch in a separate task, so that it stays charged to the budget while it is queued even if
/// its client disconnects.
pub async fn commit(writer: &Writer, batch: Batch, lease: Lease) -> Result<(Committed, Lease), Problem> {
    let writer = writer.clone();
    let task = tokio::spawn(async move {
        let committed = writer.commit(batch).await?;
        Ok((committed, lease))
    });
    task.await?
}

/// Reads the whole body. Bytes are charged as they arrive, not when `Content-Length` announces them, so that
/// a client that sends nothing uses none of the budget.
async fn read_body(mut body: Body, lease: &mut Lease) -> Result<Bytes, Problem> {
    let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    check_size(announced)?;
    let expected = if announced > 0 { announced } else { limits::BODY_BYTES };
    let mut bytes = Vec::new();
    let start = Instant::now();
    loop {
        let deadline = transfer_deadline(start, bytes.len());
        let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(|_| too_slow())? else {
            return Ok(bytes.into());
        };
        let frame = frame.map_err(|error| {
            Problem::bad_request(format!("the body was cut short ({error}); send it again"))
        })?;
        if let Some(data) = frame.data_ref() {
            check_size(bytes.len() + data.len())?;
            http::reserve(&mut bytes, data.len(), expected, lease)?;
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
