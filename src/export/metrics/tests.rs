//! Series and their caps.
