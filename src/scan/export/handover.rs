//! Moves an object from the reassembler to the splitter, at the byte where it reaches the size limit.

use super::{ExportPosition, ExportSplitter, is_export};
use crate::scan::ResumePoint;
use crate::scan::multiline::{CurrentLine, Reassembler};
use crate::scan::sink::Sink;

/// The export that one stream is in the middle of, if any.
#[derive(Debug, Default)]
pub struct OpenExport {
    /// Only the plain stream may have an export, because a resume point has room for one.
    pub is_allowed: bool,
    splitter: Option<Box<ExportSplitter>>,
}

impl OpenExport {
    pub fn is_open(&self) -> bool {
        self.splitter.is_some()
    }

    pub fn resume(&mut self, resume_point: &ResumePoint) {
        if let Some(position) = &resume_point.export {
            self.splitter = Some(Box::new(ExportSplitter::resume(position, resume_point)));
        }
    }

    pub fn position(&self) -> Option<ExportPosition> {
        self.splitter.as_deref().map(ExportSplitter::position)
    }

    pub fn oldest_unfinished(&self) -> Option<&ResumePoint> {
        self.splitter.as_deref().map(ExportSplitter::replay_from)
    }

    /// Gives part of a line to the export if one is open, and otherwise to `objects`.
    pub fn push(
        &mut self,
        mut text: &[u8],
        objects: &mut Reassembler,
        line: &CurrentLine,
        resume_point: &ResumePoint,
        sink: &mut Sink,
    ) {
        if !self.is_allowed {
            return objects.push(text, line, sink);
        }
        loop {
            text = &text[self.push_to_splitter(text, resume_point, sink)..];
            if self.is_open() {
                return;
            }
            let (piece, rest) = text.split_at(text.len().min(objects.room().max(1)));
            objects.push(piece, line, sink);
            if let Some((start, replay_from)) = objects.take_full_object(is_export) {
                let splitter = ExportSplitter::enter(&start, &replay_from, resume_point.offset, sink);
                self.splitter = Some(Box::new(splitter));
            }
            if rest.is_empty() {
                return;
            }
            text = rest;
        }
    }

    /// Returns how many of the bytes belong to an open export.
    pub fn push_to_splitter(&mut self, text: &[u8], resume_point: &ResumePoint, sink: &mut Sink) -> usize {
        let Some(splitter) = &mut self.splitter else { return 0 };
        let consumed = splitter.push(text, resume_point, sink);
        self.splitter.take_if(|splitter| splitter.is_over());
        consumed
    }

    /// Abandons the export if its current element began before `offset`.
    pub fn abandon_before(&mut self, offset: u64, sink: &mut Sink) {
        if let Some(mut splitter) = self.splitter.take_if(|splitter| splitter.replay_from().offset < offset) {
            splitter.abandon(sink);
        }
    }
}
