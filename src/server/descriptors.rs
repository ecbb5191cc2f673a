//! Divides the process's file descriptors among the listeners, so that no number of clients can take those
//! that errd needs for log files, its store and its probes.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::source::http::limits;
use crate::source::tap;

/// The soft limit that errd asks for. It is enough for every listener's full number of connections.
const WANTED: u64 = 16_384;
/// The tailer holds this many files open, or half of the limit if that is less.
const FOR_LOG_FILES: usize = 1024;
/// Kept for the store, the exports, the listening sockets and files that are opened for a moment.
const FOR_OTHER_WORK: usize = 64;
/// However low the limit is, a listener gets this many connections.
const FEWEST_CONNECTIONS: usize = 16;

/// Raises the soft limit on open files as far as errd needs and the hard limit allows, and returns it.
pub fn raise_limit() -> usize {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let wanted = maximum.map_or(WANTED, |maximum| maximum.min(WANTED));
    if current.is_some_and(|current| current < wanted) {
        // If this fails, the connections are divided within the old limit.
        let _ = setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum });
    }
    getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize)
}

/// How many connections each listener may have open. The API's numbers include those that it accepts only to
/// refuse them.
#[derive(Debug, PartialEq)]
pub struct ConnectionLimits {
    /// The main port and the OTLP ports together.
    pub main: usize,
    pub metrics: usize,
    pub cli: usize,
    pub each_tap: usize,
}

impl ConnectionLimits {
    pub fn within(descriptors: usize, taps: usize) -> Self {
        let available = descriptors.saturating_sub(FOR_LOG_FILES.min(descriptors / 2) + FOR_OTHER_WORK);
        let wanted = [limits::CONNECTIONS, limits::METRICS_CONNECTIONS, limits::CLI_CONNECTIONS];
        let wanted_by_api: usize = wanted.iter().sum();
        // When there are too few for all, a service's traffic has priority.
        let for_api = wanted_by_api.min(if taps > 0 { available / 3 } else { available });
        let [main, metrics, cli] =
            wanted.map(|count| (count * for_api / wanted_by_api).max(FEWEST_CONNECTIONS));
        // A tap needs two descriptors for each client: the client's connection and the upstream's.
        let for_taps = (available.saturating_sub(main + metrics + cli) / 2).min(tap::limits::CONNECTIONS);
        Self { main, metrics, cli, each_tap: (for_taps / taps.max(1)).max(FEWEST_CONNECTIONS) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wanted_limit_gives_every_listener_its_full_number() {
        let full = ConnectionLimits {
            main: limits::CONNECTIONS,
            metrics: limits::METRICS_CONNECTIONS,
            cli: limits::CLI_CONNECTIONS,
            each_tap: tap::limits::CONNECTIONS,
        };
        assert_eq!(ConnectionLimits::within(WANTED as usize, 1), full);
    }

    #[test]
    fn connections_leave_descriptors_for_files_and_other_work() {
        for descriptors in [512, 1024, 2048, 4096] {
            for taps in 0..3 {
                let ConnectionLimits { main, metrics, cli, each_tap } =
                    ConnectionLimits::within(descriptors, taps);
                let left = descriptors - main - metrics - cli - 2 * taps * each_tap;
                let needed = FOR_LOG_FILES.min(descriptors / 2) + FOR_OTHER_WORK;
                assert!(left + FEWEST_CONNECTIONS >= needed, "{left} of {descriptors} with {taps} taps");
            }
        }
    }
}
