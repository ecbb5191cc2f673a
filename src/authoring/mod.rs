//! Lint, diff and learn, built on the pipeline.

#[derive(Default)]
pub struct Coverage {}

impl Coverage {
    pub fn observe(&mut self, _record: &crate::model::Record) {}

    pub fn report(&self, _contracts: &crate::contract::Contracts) -> Vec<String> {
        Vec::new()
    }
}
