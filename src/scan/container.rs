//! Takes off the wrappers of container runtimes, and keeps their two streams apart.

use super::channel::Channel;
use super::cri::Cri;
use super::docker::DockerEntry;
use super::limits::HOLE_BYTES;
use super::sink::{RawTimestamp, Sink, Spot};
use super::{Found, Framing, Location, Options, Prefilter, ResumePoint};
use crate::json;
use crate::model::{FaultKind, Stream};

/// The channels of a container's two streams. A file that is no container's pays nothing for them.
struct Streams {
    options: Options,
    channels: Option<Box<[Channel; 2]>>,
    unescaped: String,
}

impl Streams {
    fn channel(&mut self, stream: Stream) -> &mut Channel {
        let encoding = self.options.encoding;
        let channels =
            self.channels.get_or_insert_with(|| Box::new([Channel::new(encoding), Channel::new(encoding)]));
        &mut channels[usize::from(stream == Stream::Stderr)]
    }

    fn all_mut(&mut self) -> impl Iterator<Item = &mut Channel> {
        self.channels.iter_mut().flat_map(|channels| channels.iter_mut())
    }

    /// Passes on a find of the plain channel, unless it is a Docker entry, whose content is read instead.
    fn unwrap(&mut self, found: Found<'_>, place: Location, spot: &Spot, sink: &mut Sink) {
        let is_forced = self.options.framing == Framing::Docker;
        if !is_forced && self.options.framing != Framing::Auto {
            return (sink.found)(found, place);
        }
        match found {
            Found::Object(object) if let Some(entry) = DockerEntry::read(object, is_forced) => {
                self.read_entry(&entry, spot, sink);
            }
            Found::Broken(text) if is_forced || text.starts_with(r#"{"log":"#) => {
                sink.fault(FaultKind::Framing, place);
                self.all_mut().for_each(|channel| channel.note_loss(spot, sink));
            }
            Found::Object(_) | Found::Line(_) if is_forced => sink.fault(FaultKind::Framing, place),
            Found::Quoted(_) if is_forced => {}
            _ => (sink.found)(found, place),
        }
    }

    fn read_entry(&mut self, entry: &DockerEntry, spot: &Spot, sink: &mut Sink) {
        let spot = Spot { mark: spot.mark.clone(), stream: Some(entry.stream), stamp: entry.time };
        let mut content = std::mem::take(&mut self.unescaped);
        json::unescape_into(entry.log, &mut content);
        let channel = self.channel(entry.stream);
        for line in content.split_inclusive('\n') {
            let whole = line.strip_suffix('\n');
            channel.push_utf8(whole.unwrap_or(line).as_bytes(), &spot, sink);
            if whole.is_some() {
                channel.end_line(&spot, sink);
            }
        }
        content.clear();
        self.unescaped = content;
    }
}

/// What the current line of the input has turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wrapper {
    Undecided,
    None,
    Cri {
        stream: Stream,
        ends_line: bool,
    },
    /// It lacks the header that the source's framing demands.
    Missing,
}

/// Hands each line of the input to the channel that it belongs to.
pub struct Unwrapper {
    pub spot: Spot,
    wrapper: Wrapper,
    /// The start of a line that may yet be a CRI header.
    undecided: Vec<u8>,
    nuls: usize,
    /// A CRI fragment ends in a carriage return so far.
    held_return: bool,
    pub plain: Channel,
    streams: Streams,
}

impl Unwrapper {
    pub fn new(options: Options, mark: ResumePoint) -> Self {
        let [plain, stdout, stderr] = mark.long_lines;
        let mut lines = Self {
            spot: Spot { mark, ..Spot::default() },
            wrapper: Wrapper::Undecided,
            undecided: Vec::new(),
            nuls: 0,
            held_return: false,
            plain: Channel::new(options.encoding),
            streams: Streams { options, channels: None, unescaped: String::new() },
        };
        if plain {
            lines.wrapper = Wrapper::None;
            lines.plain.resume_long_line(&lines.spot);
        }
        for (stream, is_long) in [(Stream::Stdout, stdout), (Stream::Stderr, stderr)] {
            if is_long {
                lines.streams.channel(stream).resume_long_line(&lines.spot);
            }
        }
        lines
    }

    /// Notes that a replay can start at `next`, and returns whether nothing is unfinished there.
    pub fn mark(&mut self, next: &ResumePoint) -> bool {
        let is_idle = self.is_idle();
        let mut long_lines = [false; 3];
        if !is_idle {
            for (is_long, channel) in long_lines.iter_mut().zip(self.channels()) {
                *is_long = channel.is_in_long_line();
            }
        }
        self.spot.mark = ResumePoint { long_lines, ..*next };
        is_idle
    }

    pub fn is_idle(&self) -> bool {
        self.channels().all(Channel::is_idle)
    }

    pub fn channels(&self) -> impl Iterator<Item = &Channel> {
        [&self.plain].into_iter().chain(self.streams.channels.iter().flat_map(|channels| channels.iter()))
    }

    /// Whether the current line is a plain one that an object runs through.
    pub fn is_mid_plain_object(&self) -> bool {
        matches!(self.wrapper, Wrapper::None | Wrapper::Undecided) && self.plain.is_mid_object()
    }

    /// Takes part of a line.
    pub fn push(&mut self, mut bytes: &[u8], sink: &mut Sink) {
        while !bytes.is_empty() {
            let (text, rest) = bytes.split_at(memchr::memchr(0, bytes).unwrap_or(bytes.len()));
            self.push_without_nuls(text, sink);
            let nuls = rest.iter().take_while(|&&byte| byte == 0).count();
            if self.nuls < HOLE_BYTES && self.nuls + nuls >= HOLE_BYTES {
                self.tear_line(sink);
            }
            self.nuls += nuls;
            bytes = &rest[nuls..];
        }
    }

    fn push_without_nuls(&mut self, bytes: &[u8], sink: &mut Sink) {
        if bytes.is_empty() {
            return;
        }
        self.nuls = 0;
        if self.undecided.is_empty() {
            return self.push_content(bytes, sink);
        }
        let mut line = std::mem::take(&mut self.undecided);
        line.extend_from_slice(bytes);
        self.push_content(&line, sink);
    }

    fn push_content(&mut self, mut bytes: &[u8], sink: &mut Sink) {
        if self.wrapper == Wrapper::Undecided {
            let may_be_cri = matches!(self.streams.options.framing, Framing::Auto | Framing::Cri);
            match if may_be_cri { Cri::read(bytes) } else { Cri::No } {
                Cri::Undecided => return self.undecided.extend_from_slice(bytes),
                Cri::No => self.note_no_header(sink),
                Cri::Header { len, time_len, stream, ends_line } => {
                    self.wrapper = Wrapper::Cri { stream, ends_line };
                    (self.spot.stream, self.spot.stamp) =
                        (Some(stream), RawTimestamp::new(&bytes[..time_len]));
                    bytes = &bytes[len..];
                }
            }
        }
        match self.wrapper {
            Wrapper::None => self.with_plain(sink, |plain, spot, sink| plain.push(bytes, spot, sink)),
            Wrapper::Cri { stream, ends_line: true } => {
                self.streams.channel(stream).push(bytes, &self.spot, sink)
            }
            Wrapper::Cri { stream, ends_line: false } => self.push_fragment(stream, bytes, sink),
            Wrapper::Undecided | Wrapper::Missing => {}
        }
    }

    /// Holds back a last carriage return, which may be half of the CRLF that a copy of the file was given.
    fn push_fragment(&mut self, stream: Stream, bytes: &[u8], sink: &mut Sink) {
        let channel = self.streams.channel(stream);
        let before_return = bytes.strip_suffix(b"\r");
        if std::mem::replace(&mut self.held_return, before_return.is_some()) {
            channel.push(b"\r", &self.spot, sink);
        }
        channel.push(before_return.unwrap_or(bytes), &self.spot, sink);
    }

    fn note_no_header(&mut self, sink: &mut Sink) {
        self.wrapper = Wrapper::None;
        if self.streams.options.framing == Framing::Cri {
            self.wrapper = Wrapper::Missing;
            sink.fault(FaultKind::Framing, self.spot.place(&[]));
        }
    }

    pub fn end_line(&mut self, sink: &mut Sink) {
        if !self.undecided.is_empty() {
            // The space after the tag may have been trimmed from an empty entry.
            self.push_without_nuls(b" ", sink);
            self.push_undecided_as_plain(sink);
        }
        match std::mem::replace(&mut self.wrapper, Wrapper::Undecided) {
            Wrapper::None => self.with_plain(sink, Channel::end_line),
            Wrapper::Cri { stream, ends_line: true } => {
                self.streams.channel(stream).end_line(&self.spot, sink)
            }
            // Outside an object it is more likely the end of a progress line.
            Wrapper::Cri { stream, .. }
                if self.held_return && !self.streams.channel(stream).is_mid_object() =>
            {
                self.streams.channel(stream).push(b"\r", &self.spot, sink);
            }
            _ => {}
        }
        self.held_return = false;
        (self.spot.stream, self.spot.stamp, self.nuls) = (None, None, 0);
    }

    fn push_undecided_as_plain(&mut self, sink: &mut Sink) {
        let line = std::mem::take(&mut self.undecided);
        if !line.is_empty() {
            self.note_no_header(sink);
            self.push_content(&line, sink);
        }
    }

    /// A crash left a hole where the rest of this line was.
    fn tear_line(&mut self, sink: &mut Sink) {
        let nuls = self.nuls;
        if let Wrapper::Cri { stream, .. } = self.wrapper {
            sink.fault(FaultKind::Framing, self.spot.place(&[]));
            self.streams.channel(stream).note_loss(&self.spot, sink);
        }
        self.end_line(sink);
        self.nuls = nuls;
    }

    /// Runs `step` on the plain channel, with a sink that unwraps Docker's entries.
    pub fn with_plain<T>(
        &mut self,
        sink: &mut Sink,
        step: impl FnOnce(&mut Channel, &Spot, &mut Sink) -> T,
    ) -> T {
        let Self { plain, streams, spot, .. } = self;
        let interest =
            if streams.options.framing == Framing::Docker { &Prefilter::ALL } else { sink.interest };
        let found = &mut |found: Found<'_>, place| streams.unwrap(found, place, spot, sink);
        step(plain, spot, &mut Sink { interest, found })
    }

    /// Runs `step` on every channel.
    pub fn with_each(&mut self, sink: &mut Sink, step: impl Fn(&mut Channel, &Spot, &mut Sink)) {
        self.with_plain(sink, &step);
        self.streams.all_mut().for_each(|channel| step(channel, &self.spot, sink));
    }

    pub fn release_memory(&mut self) {
        self.streams.unescaped = String::new();
        self.streams.all_mut().chain([&mut self.plain]).for_each(|channel| channel.drafts.release_memory());
    }
}
