//! The arguments that send a suggested command to the store that it is about.

use std::fmt;
use std::path::Path;

use crate::model::text::shell_word;

/// The end of a suggested command, such as ` --data-dir /var/lib/errd`. It is empty for the default store.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct StoreArguments(String);

impl StoreArguments {
    pub fn data_dir(path: &Path) -> Self {
        Self(format!(" --data-dir {}", path_word(path)))
    }

    pub fn url(url: &str) -> Self {
        Self(format!(" --url {}", shell_word(url)))
    }

    pub fn with_config(self, file: &Path) -> Self {
        Self(format!("{self} --config {}", path_word(file)))
    }
}

/// The path is made absolute, since the command may be run from any directory.
fn path_word(path: &Path) -> String {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
    shell_word(&absolute.to_string_lossy())
}

impl fmt::Display for StoreArguments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
