//! The paths, directories and globs by which the user names files.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use globset::{Glob, GlobMatcher};

use super::walk::{DanglingLink, DirectoryWalk};

/// A path, a directory or a glob.
#[derive(Clone, Debug)]
pub struct PathPattern {
    text: PathBuf,
    parts: Vec<GlobPart>,
}

/// One component of a pattern. `logs/**/*.log` has one of each kind.
#[derive(Clone, Debug)]
pub(super) enum GlobPart {
    Name(OsString),
    Glob(GlobMatcher),
    /// `**`
    AnyDepth,
}

impl PathPattern {
    /// The error says what is wrong with the glob.
    pub fn new(text: &str) -> Result<Self, String> {
        Self::from_path(Path::new(text))
    }

    /// A path that exists is taken literally, even if it has glob characters.
    pub fn from_path(text: &Path) -> Result<Self, String> {
        if text.as_os_str().is_empty() {
            return Err("a path is empty; name a file, a directory or a glob".into());
        }
        let exists = text.symlink_metadata().is_ok();
        let parse_part = |name: &OsStr| match name.to_str() {
            Some("**") if !exists => Ok(GlobPart::AnyDepth),
            Some(glob) if !exists && glob.contains(['*', '?', '[', '{']) => match Glob::new(glob) {
                Ok(glob) => Ok(GlobPart::Glob(glob.compile_matcher())),
                Err(error) => Err(format!(
                    "`{}` is not a valid glob: {}; write a literal [ as [[], and keep / out of braces",
                    text.display(),
                    error.kind()
                )),
            },
            _ => Ok(GlobPart::Name(name.to_owned())),
        };
        let parts = text.iter().map(parse_part).collect::<Result<_, _>>()?;
        Ok(Self { text: text.to_owned(), parts })
    }

    /// The pattern as the user wrote it.
    pub fn as_path(&self) -> &Path {
        &self.text
    }

    pub(super) fn parts(&self) -> &[GlobPart] {
        &self.parts
    }

    /// The files that match now, sorted by name, and a message for each path that could not be examined.
    pub fn expand(&self) -> (Vec<PathBuf>, Vec<String>) {
        let mut walk = DirectoryWalk::default();
        let files = walk.expand(self).into_iter().map(|found| found.name).collect();
        let mut problems: Vec<_> = walk.dangling_links.iter().map(DanglingLink::describe).collect();
        for (path, error) in &walk.errors {
            problems.push(format!("cannot read {}: {error}", path.display()));
        }
        (files, problems)
    }
}

/// One pattern of one source.
#[derive(Debug)]
pub struct SourcePattern {
    pub pattern: PathPattern,
    /// The index of the source.
    pub source: usize,
    /// Identifies the pattern in checkpoints. It is taken from the absolute form, so it does not depend on
    /// the working directory.
    pub hash: u64,
}

impl SourcePattern {
    pub fn new(pattern: PathPattern, source: usize) -> Self {
        let hash = xxhash_rust::xxh3::xxh3_64(absolute(pattern.as_path()).as_os_str().as_bytes());
        Self { pattern, source, hash }
    }
}

/// Makes a path absolute without resolving its links.
pub fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn expand(files: &[&str], pattern: &str) -> Vec<String> {
        let root = tempfile::tempdir().unwrap();
        for file in files.iter().map(|file| root.path().join(file)) {
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, "").unwrap();
        }
        std::os::unix::fs::symlink(root.path(), root.path().join("loop")).unwrap();
        let (found, _) = PathPattern::from_path(&root.path().join(pattern)).unwrap().expand();
        found.iter().map(|path| path.strip_prefix(&root).unwrap().display().to_string()).collect()
    }

    #[test]
    fn globs_match_as_a_shell_does() {
        let files = ["a.log", "b.txt", ".c.log", "d/e.log", "d/f/g.log"];
        assert_eq!(expand(&files, "*.log"), ["a.log"]);
        assert_eq!(expand(&files, ".*.log"), [".c.log"]);
        assert_eq!(expand(&files, "?.{log,txt}"), ["a.log", "b.txt"]);
        assert_eq!(expand(&files, "**/*.log"), ["a.log", "d/e.log", "d/f/g.log"]);
        assert_eq!(expand(&files, "d/*"), ["d/e.log"]);
    }

    #[test]
    fn a_directory_matches_every_file_below_it() {
        assert_eq!(
            expand(&["a.log", "d/e.log", "d/f/g", "d/.git/h", "d/sedX7k2Qa"], "d"),
            ["d/e.log", "d/f/g"]
        );
    }

    #[test]
    fn glob_characters_in_a_real_name_are_literal() {
        assert_eq!(expand(&["run[1].log", "run1.log"], "run[1].log"), ["run[1].log"]);
        assert_eq!(expand(&["odd[.log"], "odd[.log"), ["odd[.log"]);
        assert_eq!(expand(&["[prod]/a.log"], "[prod]/*.log"), ["[prod]/a.log"]);
    }

    #[test]
    fn a_bad_glob_says_what_is_wrong() {
        let error = PathPattern::new("logs/[a.log").unwrap_err();
        assert!(error.contains("`logs/[a.log` is not a valid glob: unclosed"));
    }
}
