//! The files and standard input of a command that reads them once, to the end.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};

use super::{output, progress};
use crate::config::STDIN;
use crate::limits;
use crate::model::Origin;
use crate::model::text::printable;
use crate::pipeline::{Checker, Output, Pipeline};
use crate::scan;
use crate::source::file::{self, DecodeError, PathPattern};

pub struct Inputs {
    paths: Vec<PathBuf>,
    /// The sum of the files' sizes, for the progress bar. It is `None` when an input is a pipe.
    total_bytes: Option<u64>,
    read_bytes: Cell<u64>,
}

impl Inputs {
    /// Expands directories and globs. No arguments means standard input.
    pub fn new(arguments: &[PathBuf]) -> Result<Self> {
        if arguments.is_empty() && io::stdin().is_terminal() {
            output::note("reading standard input; name a file, or press Ctrl-D to end");
        }
        let mut paths = Vec::new();
        for argument in arguments {
            paths.extend(expand(argument)?);
        }
        if paths.is_empty() {
            paths.push(STDIN.into());
        }
        let size = |path: &PathBuf| path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        Ok(Self { total_bytes: paths.iter().map(size).sum(), paths, read_bytes: Cell::new(0) })
    }

    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    pub fn read_bytes(&self) -> u64 {
        self.read_bytes.get()
    }

    /// Reads one input and passes each chunk to `on_chunk`. It decompresses archives and updates the progress bar.
    pub fn read(&self, path: &Path, mut on_chunk: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let name = if path == STDIN { Path::new("standard input") } else { path };
        let cannot_read = |error: io::Error| match DecodeError::of(&error) {
            Some(decode_error) => {
                let advice = decode_error.advice((path != STDIN).then_some(path));
                anyhow!("cannot read {}: {error}; {advice}", name.display())
            }
            None => anyhow!("cannot read {}: {error}", name.display()),
        };
        let raw: Box<dyn Read> = if path == STDIN {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path).map_err(cannot_read)?)
        };
        let mut input = file::decompressed(CountingReader { raw, count: &self.read_bytes });
        let mut buffer = vec![0; limits::READ_BYTES];
        loop {
            match input.read(&mut buffer).map_err(cannot_read)? {
                0 => return Ok(()),
                length => on_chunk(&buffer[..length])?,
            }
            progress::update(self.read_bytes(), self.total_bytes);
        }
    }

    /// Runs every input through a pipeline of its own, and passes the output of each chunk to `on_output`.
    pub fn check(
        &self,
        checker: &Checker,
        service: Option<&str>,
        options: scan::Options,
        mut on_output: impl FnMut(Output) -> Result<()>,
    ) -> Result<()> {
        self.check_chunks(checker, service, options, |_, _, output| on_output(output))
    }

    /// Like [`Self::check`], but also passes the input's name and the chunk, which is `None` at the input's end.
    pub fn check_chunks(
        &self,
        checker: &Checker,
        service: Option<&str>,
        options: scan::Options,
        mut on_output: impl FnMut(&str, Option<&[u8]>, Output) -> Result<()>,
    ) -> Result<()> {
        for path in &self.paths {
            let origin = if path == STDIN {
                Origin::new("stdin", service.map(Into::into))
            } else {
                file::origin_of(path, service)
            };
            let name = origin.source.clone();
            let mut pipeline = Pipeline::new(checker.clone(), origin, options);
            self.read(path, |bytes| {
                let mut output = Output::default();
                pipeline.feed(bytes, &mut output);
                on_output(&name, Some(bytes), output)
            })?;
            let mut output = Output::default();
            pipeline.close(&mut output);
            on_output(&name, None, output)?;
        }
        progress::finish();
        Ok(())
    }
}

impl Drop for Inputs {
    fn drop(&mut self) {
        progress::finish();
    }
}

fn expand(argument: &Path) -> Result<Vec<PathBuf>> {
    if argument == STDIN || argument.metadata().is_ok_and(|file| !file.is_dir()) {
        return Ok(vec![argument.into()]);
    }
    let (paths, problems) = PathPattern::from_path(argument).map_err(anyhow::Error::msg)?.expand();
    if let ([], [problem, ..]) = (paths.as_slice(), problems.as_slice()) {
        bail!("{problem}");
    }
    for problem in &problems {
        output::note(printable(problem));
    }
    ensure!(!paths.is_empty(), "no file matches {}; check the path, or pipe the log in", argument.display());
    Ok(paths)
}

/// Counts bytes before decompression, so that the count can be compared with the files' sizes.
struct CountingReader<'a> {
    raw: Box<dyn Read>,
    count: &'a Cell<u64>,
}

impl Read for CountingReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.raw.read(buffer).inspect(|&length| self.count.update(|count| count + length as u64))
    }
}
