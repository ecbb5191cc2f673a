//! Charges buffers and records to a lease, at the size that the allocator really gives them.

use super::{BudgetError, Lease, limits};
use crate::model::{Envelope, Excerpt, Finding, Record};

/// Makes room for `additional` more bytes in the buffer, and charges its new capacity before allocating it.
/// The capacity doubles, but not past `expected`, the length that the buffer is expected to reach at most.
pub fn reserve(
    buffer: &mut Vec<u8>,
    additional: usize,
    expected: usize,
    lease: &mut Lease,
) -> Result<(), BudgetError> {
    let needed = buffer.len() + additional;
    if needed <= buffer.capacity() {
        return Ok(());
    }
    let capacity = (2 * buffer.capacity()).min(expected).max(needed);
    lease.grow(capacity - buffer.capacity())?;
    buffer.reserve_exact(capacity - buffer.len());
    Ok(())
}

/// Charges new records. The spare capacity of their findings is freed first, because it can be several times
/// the size of the record.
pub fn charge_records(records: &mut [Record], lease: &mut Lease) -> Result<(), BudgetError> {
    for record in records.iter_mut() {
        record.findings.shrink_to_fit();
        for finding in &mut record.findings {
            finding.message.shrink_to_fit();
        }
    }
    lease.grow(records.iter().map(memory_of).sum::<usize>() + Record::bytes_of_own_origins(records))
}

fn memory_of(record: &Record) -> usize {
    let (Envelope::Json(envelope) | Envelope::Text(envelope)) = &record.envelope;
    let excerpts = record.message.iter().chain(&record.hint).chain(&record.request_ids);
    let excerpts: usize = excerpts.map(memory_of_excerpt).sum();
    let findings: usize = record.findings.iter().map(memory_of_finding).sum();
    size_of::<Record>() + allocation(envelope.capacity()) + excerpts + findings
}

fn memory_of_excerpt(excerpt: &Excerpt) -> usize {
    match excerpt {
        Excerpt::Within(_) => 0,
        Excerpt::Own(text) => allocation(text.len()),
    }
}

fn memory_of_finding(finding: &Finding) -> usize {
    let names = finding.value.iter().chain([&finding.path]);
    let long_names = names.filter(|name| name.is_heap_allocated());
    let long_names: usize = long_names.map(|name| allocation(name.len())).sum();
    allocation(finding.estimated_bytes()) + long_names
}

fn allocation(bytes: usize) -> usize {
    bytes + limits::ALLOCATION_OVERHEAD_BYTES
}
