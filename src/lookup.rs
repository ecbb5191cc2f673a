//! Answers questions from the local store or from the fleet.

#[derive(Clone, Debug)]
pub struct Lookup {}
