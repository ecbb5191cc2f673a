//! The unfinished objects of one stream, and which of them each line belongs to.

use smallvec::SmallVec;

use super::ResumePoint;
use super::draft::{LineFit, LineRole, PartialObject, Progress};
use super::escaped::Escaped;
use super::limits::{DOUBTFUL_BRACES, OPEN_OBJECTS};
use super::sink::{Sink, Spot};
use crate::json::Parser;

/// The line that is being read.
pub struct CurrentLine<'a> {
    pub head: &'a [u8],
    pub start: &'a Spot,
    /// Where a replay must start to see the bytes at hand.
    pub since: &'a ResumePoint,
    pub is_oversize: bool,
}

#[derive(Debug, Default)]
#[expect(clippy::vec_box, reason = "a draft moves in and out of the list with every line")]
pub struct Drafts {
    /// The one to which the bytes at hand belong.
    current: Option<Box<PartialObject>>,
    /// Those that wait for their next line, the one that has waited longest first.
    waiting: Vec<Box<PartialObject>>,
    spare: Option<Box<PartialObject>>,
    line_had_object: bool,
    pub escaped: Escaped,
}

impl Drafts {
    pub fn is_empty(&self) -> bool {
        self.current.is_none() && self.waiting.is_empty() && !self.escaped.is_open()
    }

    pub fn line_has_object(&self) -> bool {
        self.line_had_object || self.current.as_ref().is_some_and(|draft| draft.first_key().is_some())
    }

    pub fn oldest(&self) -> Option<&ResumePoint> {
        self.waiting.iter().chain(&self.current).map(|draft| &draft.since).min_by_key(|mark| mark.offset)
    }

    pub fn spare_parser(&mut self) -> &mut Parser {
        self.spare.get_or_insert_default().parser()
    }

    pub fn release_memory(&mut self) {
        self.spare.take_if(|draft| !draft.is_small());
    }

    /// Gives a new line to the draft that it continues, and returns the length of its prefix.
    pub fn route(&mut self, line: &CurrentLine, sink: &mut Sink) -> Option<usize> {
        let fit = match self.waiting.as_slice() {
            [] => return None,
            [only] => match only.fit(line.head)? {
                fit @ LineFit { role: LineRole::Continues, .. } => {
                    self.current = self.waiting.pop();
                    fit
                }
                _ => self.choose(line.head, sink)?,
            },
            _ => self.choose(line.head, sink)?,
        };
        let draft = self.current.as_mut()?;
        if fit.role != LineRole::Blank {
            draft.claim(fit, line.head, line.start);
        }
        if fit.role == LineRole::Damages && draft.damage(sink) == Progress::Over {
            self.spare = self.current.take();
            return None;
        }
        Some(fit.start)
    }

    /// Makes current the draft that a line fits best, and ends those that the line shows to be torn.
    fn choose(&mut self, head: &[u8], sink: &mut Sink) -> Option<LineFit> {
        let writer = |fit: LineFit| (fit.prefix.is_exact, fit.prefix.in_line);
        let fits: SmallVec<[_; 8]> = self.waiting.iter().map(|draft| draft.fit(head)).collect();
        let ranked = fits.iter().enumerate().filter_map(|(index, fit)| Some((index, (*fit)?)));
        // A number may differ from a draft's only if no other draft has that very number.
        let exact =
            ranked.clone().filter(|(_, fit)| fit.prefix.is_exact).map(|(_, fit)| fit.prefix.in_line).max();
        let ranked = ranked.filter(|(_, fit)| fit.prefix.is_exact || Some(fit.prefix.in_line) > exact);
        // Of equals the last wins: it began later, so the other was torn.
        let (chosen, best) = ranked.max_by_key(|&(_, fit)| (fit.role == LineRole::Continues, writer(fit)))?;

        for (index, (mut draft, fit)) in std::mem::take(&mut self.waiting).into_iter().zip(fits).enumerate() {
            let waits = match fit {
                _ if index == chosen && best.role != LineRole::Interrupts => {
                    self.current = Some(draft);
                    continue;
                }
                None | Some(LineFit { role: LineRole::Blank, .. }) => true,
                Some(fit) if writer(fit) != writer(best) => draft.outlives_foreign_line(),
                Some(fit) => {
                    fit.role == LineRole::Interrupts
                        && draft.bears_interruption()
                        && draft.outlives_foreign_line()
                }
            };
            if waits { self.waiting.push(draft) } else { draft.abandon(sink) }
        }
        Some(best)
    }

    /// Reads more of the line.
    pub fn push(&mut self, mut bytes: &[u8], line: &CurrentLine, sink: &mut Sink) {
        while !bytes.is_empty() {
            let Some(draft) = &mut self.current else {
                let Some(taken) = self.seek_object(bytes, line, sink) else { return };
                bytes = &bytes[taken..];
                continue;
            };
            let (taken, progress) = draft.push(bytes, sink);
            bytes = &bytes[taken..];
            if progress == Progress::Open {
                // Nothing will come of a skipped object, so a replay need not see its start.
                if draft.is_skipped() {
                    draft.since.clone_from(line.since);
                }
                return;
            }
            if draft.is_only_a_brace() && !line.is_oversize {
                self.escaped.begin(bytes);
            }
            self.retire(progress, sink);
            if let Progress::Succeeded(opening) = progress {
                self.open(line).push(opening, sink);
            }
        }
    }

    /// Reads up to the next object and opens it, or to the end of an escaped one. Returns how far that is.
    fn seek_object(&mut self, bytes: &[u8], line: &CurrentLine, sink: &mut Sink) -> Option<usize> {
        if !self.escaped.is_open() {
            let brace = find_opening(bytes)?;
            self.open(line);
            return Some(brace);
        }
        let (taken, ends_in_brace) = self.escaped.push(bytes);
        if ends_in_brace {
            self.open(line).push(b"{", sink);
        }
        Some(taken)
    }

    fn open(&mut self, line: &CurrentLine) -> &mut PartialObject {
        let draft = self.current.insert(self.spare.take().unwrap_or_default());
        draft.begin(line.start, line.since, line.head);
        draft
    }

    fn retire(&mut self, progress: Progress, sink: &mut Sink) {
        let Some(draft) = self.current.take() else { return };
        if progress == Progress::Whole {
            // An envelope that interrupts one of its own kind shows that the first was torn.
            self.abandon_if(sink, |other| {
                other.was_interrupted() && other.first_key() == draft.first_key() && other.has_lead_of(&draft)
            });
            draft.finish(sink);
        }
        self.line_had_object |= draft.first_key().is_some();
        self.spare = Some(draft);
    }

    /// Returns whether the line ended inside an object.
    pub fn end_line(&mut self, line: &CurrentLine, sink: &mut Sink) -> bool {
        if self.current.is_some() || self.escaped.is_open() {
            self.push(b"\n", line, sink);
        }
        self.line_had_object = false;
        let Some(mut draft) = self.current.take() else { return false };
        if !draft.outlives_line() {
            draft.abandon(sink);
            self.spare = Some(draft);
            return false;
        }
        if draft.first_key().is_none() {
            self.forget_stray_braces(&draft);
        }
        if self.waiting.len() == OPEN_OBJECTS {
            self.waiting.remove(0).abandon(sink);
        }
        self.waiting.push(draft);
        true
    }

    /// Makes room for a draft that is only a brace so far.
    fn forget_stray_braces(&mut self, new: &PartialObject) {
        self.waiting.retain(|old| old.first_key().is_some() || !old.has_lead_of(new));
        let is_doubtful = |draft: &PartialObject| draft.first_key().is_none() && draft.was_interrupted();
        if self.waiting.iter().filter(|draft| is_doubtful(draft)).count() >= DOUBTFUL_BRACES
            && let Some(oldest) = self.waiting.iter().position(|draft| is_doubtful(draft))
        {
            self.waiting.remove(oldest);
        }
    }

    /// Input was lost, so no unfinished object can be trusted any more.
    pub fn damage_all(&mut self, sink: &mut Sink) {
        self.waiting.retain_mut(|draft| draft.damage(sink) == Progress::Open);
        self.current.take_if(|draft| draft.damage(sink) == Progress::Over);
    }

    pub fn abandon_if(&mut self, sink: &mut Sink, is_lost: impl Fn(&PartialObject) -> bool) {
        let waiting = self.waiting.extract_if(.., |draft| is_lost(draft));
        waiting.chain(self.current.take_if(|draft| is_lost(draft))).for_each(|draft| draft.abandon(sink));
    }
}

/// The first brace that is not plainly a stray one.
fn find_opening(bytes: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'{', bytes)
        .find(|&at| matches!(bytes.get(at + 1), None | Some(b'"' | b'}' | b' ' | b'\t' | b'\\' | b'#')))
}
