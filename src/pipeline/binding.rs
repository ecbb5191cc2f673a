//! The contracts that one source tries, and which of them an object belongs to.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::log_record::Marks;
use super::precedents::Precedents;
use super::{limits, lookalike};
use crate::contract::{Contract, Contracts, Masks, Match, Role, Shape, UnknownContract, Validation};
use crate::json::Value;
use crate::model::Name;
use crate::scan::Prefilter;

#[derive(Debug, Default)]
pub struct Matchers(Mutex<HashMap<Vec<Name>, Arc<Matcher>>>);

impl Matchers {
    pub fn get(&self, contracts: &Contracts, names: &[Name]) -> Result<Arc<Matcher>, UnknownContract> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(binding) = known.get(names) {
            return Ok(binding.clone());
        }
        let binding = Arc::new(Matcher::new(contracts, names)?);
        if known.len() < limits::CACHED_BINDINGS {
            known.insert(names.to_vec(), binding.clone());
        }
        Ok(binding)
    }
}

#[derive(Debug)]
pub struct Matcher {
    pub contracts: Vec<Arc<Contract>>,
    pub bound: bool,
    /// Whether any text shape is tried.
    pub reads_lines: bool,
    pub interest: Arc<Prefilter>,
    precedents: Precedents<Classification<Ruling>>,
}

/// Where an object stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectPosition {
    Outermost,
    /// A member of a log record, at any depth.
    InLogRecord,
    /// In a string of a log record: some program's output, as it was written.
    Quoted,
    /// The member in which a logger gathers the record's own fields.
    LogFields,
    /// Inside an object that looks like an error itself.
    InLookalike,
    /// Inside any other object, such as a page of results.
    InData,
}

pub enum Classification<T> {
    Envelope(T),
    /// A contract says that it is no error, and so nothing inside it is one.
    NoError,
    Unknown,
}

/// How an envelope was matched, and how it is judged if it has nothing to mask.
pub struct Ruling {
    pub contract: Arc<Contract>,
    shape: usize,
    pub judgement: Validation,
}

impl Ruling {
    pub fn shape(&self) -> &Shape {
        &self.contract.shapes[self.shape]
    }
}

impl Matcher {
    fn new(all: &Contracts, names: &[Name]) -> Result<Self, UnknownContract> {
        let bound = !names.is_empty();
        let named: Result<Vec<_>, _> = names.iter().map(|name| all.named(name).cloned()).collect();
        let contracts = if bound { named? } else { all.defaults() };
        let reads_lines =
            bound && contracts.iter().flat_map(|it| &it.shapes).any(|shape| shape.text.is_some());

        // One key for each condition is enough. It is the first, which a torn envelope is likeliest to have.
        let mut keys = vec![lookalike::KEY];
        for condition in contracts.iter().flat_map(|contract| contract.conditions(bound)) {
            let first = condition.needed_paths().next().map(|path| path.first_key());
            keys.extend(first.filter(|key| !keys.contains(key)));
        }
        let lasting: Vec<_> = contracts.iter().filter(|_| bound).flat_map(|it| it.lasting_keys()).collect();
        // A line of text can also stand in a string of any log record.
        let interest =
            if reads_lines { Prefilter::new(None, true) } else { Prefilter::in_keys(&keys, &lasting) };
        let interest = Arc::new(interest);
        let precedents = Precedents::new(contracts.iter().flat_map(|contract| contract.judged_keys()));
        Ok(Self { contracts, bound, reads_lines, interest, precedents })
    }

    /// Identifies and judges an object. `status` is that of the response that bore it.
    pub fn rule_on(
        &self,
        object: Value,
        position: ObjectPosition,
        status: Option<u16>,
    ) -> Arc<Classification<Ruling>> {
        let [high, low] = status.unwrap_or_default().to_be_bytes();
        let circumstances = [position as u8, status.is_some().into(), high, low];
        self.precedents.follow(object, &circumstances, || match self.identify(object, position) {
            Classification::Envelope(Match { contract, shape, .. }) => {
                let judgement = contract.judge(shape, object, &Masks::default(), status);
                let weight = judgement.weight();
                let shape = contract.shapes.element_offset(shape).unwrap_or_default();
                (Classification::Envelope(Ruling { contract: contract.clone(), shape, judgement }), weight)
            }
            Classification::NoError => (Classification::NoError, 0),
            Classification::Unknown => (Classification::Unknown, 0),
        })
    }

    pub fn identify(&self, object: Value, position: ObjectPosition) -> Classification<Match<'_>> {
        let marks = Marks::of(object, |_| false);
        for contract in &self.contracts {
            if contract.ignores(object) && !marks.surely_a_log() {
                return Classification::NoError;
            }
            if let Some(fit) =
                contract.fit(object).filter(|fit| self.is_credible(fit, object, marks, position))
            {
                return Classification::Envelope(fit);
            }
        }
        let loose =
            self.contracts.iter().filter(|_| self.bound).filter_map(|contract| contract.bound_fit(object));
        // Inside something else, a bare `{"status": 500}` is only data.
        let is_named = |fit: &Match| fit.shape.value_of(Role::Subtype, object).is_some();
        let mut loose = loose.filter(|fit| position == ObjectPosition::Outermost || is_named(fit));
        loose
            .find(|fit| self.is_credible(fit, object, marks, position))
            .map_or(Classification::Unknown, Classification::Envelope)
    }

    /// Whose envelope an unknown object would be, had one of its keys not been renamed. That is too little to
    /// go on unless the source is bound. It reads free text, so it can set no precedent.
    pub fn identify_renamed(&self, object: Value) -> Option<(&Contract, &Shape)> {
        let mut contracts = self.contracts.iter().filter(|_| self.bound);
        contracts.find_map(|contract| Some((&**contract, contract.shape_if_renamed(object)?)))
    }

    /// Log records have fields such as `error` and `requestId` too, and ordinary logs must give no records.
    fn is_credible(&self, fit: &Match, object: Value, marks: Marks, position: ObjectPosition) -> bool {
        // A key that the contract itself has is no sign of a log.
        let marks = if marks.any() { Marks::of(object, |key| fit.contract.has_key(key)) } else { marks };
        let is_member = matches!(position, ObjectPosition::InLogRecord | ObjectPosition::InData);
        match position {
            ObjectPosition::InData | ObjectPosition::InLookalike | ObjectPosition::LogFields if fit.weak => {
                false
            }
            // Otherwise a lookalike is the better record, since it has the ids, and a log's fields are only that.
            ObjectPosition::InLookalike | ObjectPosition::LogFields if !fit.shape.names_itself(object) => {
                false
            }
            // Such as a health check's `{"ok": false, "error": {"errno": 111}}`.
            _ if (marks.any() || (is_member && !self.bound)) && fit.shape.misses_its_name(object) => false,
            _ if fit.weak => !marks.any() || (self.bound && marks.is_only_time()),
            _ => !marks.surely_a_log() || fit.shape.is_unmistakable(object),
        }
    }
}
