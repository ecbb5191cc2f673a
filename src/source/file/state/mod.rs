//! What errd knows about each tailed file, and the only code that changes it.
//!
//! A [`TailedLog`] is a live name such as `app.log`. It owns a list of [`Generation`]s, oldest first. The
//! fields of both are private, and a log never hands out a mutable reference to a generation, so every
//! change goes through a method of `TailedLog`. Each has a `saved` part, which is its [`checkpoint`].
//!
//! A generation has two independent states: where its bytes are, and how far they have been read.
//! The transitions in these two tables are methods of `Generation`.
//!
//! # Where the bytes are: [`Presence`]
//!
//! | From | Event | Transition | To |
//! | --- | --- | --- | --- |
//! | | A rescan finds a new file | `from_new_file` | `AtPath` |
//! | | errd starts and loads a checkpoint | `restore` | `Unknown`, or `Gone` if it was stored as gone |
//! | Any | A rescan finds its inode with the expected bytes | `found_at` | `AtPath` |
//! | Any | A rescan finds its bytes in another file | `switch_to_copy`, then `found_at` | `AtPath` |
//! | `AtPath`, `OpenOnly` | A rescan does not find it, but it is open and intact | `keep_open` | `OpenOnly` |
//! | `AtPath`, `OpenOnly` | The same, but the open file has other bytes | `keep_open` closes the file | `AtPath`, and on to the next row |
//! | `Unknown`, `AtPath` | A rescan does not find it, and it is not open | `mark_missing` | `Missing` |
//! | `OpenOnly` | It has been read to its end, and has stayed idle | `release` | `Missing` |
//! | `OpenOnly` | It was deleted, and the store has long refused writes | `abandon` | `Missing` |
//! | `Missing` | Another rescan does not find it, and no candidate is undecided | `mark_gone` | `Gone` |
//! | `Gone` | Its checkpoint expires | `TailedLog::remove_expired` | Removed |
//!
//! Only `AtPath` and `OpenOnly` generations are read. `TailedLog::on_not_found` counts any loss when a
//! generation becomes `Gone`.
//!
//! # How far they have been read: [`ReadProgress`](checkpoint::ReadProgress)
//!
//! | From | Event | Transition | To |
//! | --- | --- | --- | --- |
//! | | A rescan finds a new file | `from_new_file` | `Behind`, or `Complete` if it is preexisting |
//! | `Behind` | Reading reaches the end of a plain file or of an incomplete archive | `read` | `AtEnd` |
//! | `Behind` | Reading reaches the end of a whole archive | `read` | `Complete` |
//! | Any | The file's size or modification time changes, unless it is preexisting | `update_stat` | `Behind` |
//! | Any | It moves to a copy, unless both are archives of the same size | `switch_to_copy` | `Behind` |
//! | `Behind` | Reading stops at a hole | `read` | `AtEnd` |
//! | `AtEnd` | A poll or a rescan, if it stopped at a hole or its holes are due for a check | `retry_holes` | `Behind` |
//! | Any | Its unread bytes are given up | `abandon` | `AtEnd` |
//!
//! # The states of a log
//!
//! The transitions in this table are methods of `TailedLog`.
//!
//! | State | Meaning | Entered by | Left by |
//! | --- | --- | --- | --- |
//! | No source | Only an earlier run followed it, so it is not read | `restore`, `begin_rescan` | `begin_rescan`, `set_live_file`, `set_source_if_none` |
//! | No live file | No file has its name, as just after a rotation | `begin_rescan`, `clear_live_file` | `set_live_file` |
//! | Needs a rescan | One of its files has moved, so it is not read for now | `request_rescan` | `begin_rescan` |
//! | Has an open error | A new file of it could not be opened | `on_open_error` | `begin_rescan` |
//! | Has a checkpoint due | Its [`FlushPolicy`] is not `Lazy` | `request_flush` | `save` |

pub mod checkpoint;
mod cursor;
pub mod fingerprint;
mod generation;
mod log;

pub use generation::{Generation, Presence};
pub use log::{FlushPolicy, LiveFile, TailedLog};
