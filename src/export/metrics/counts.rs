//! The counters that each stored record increments.
//!
//! Their labels come from input, so the number of series is capped. A label value that does not fit is
//! *folded*: it is replaced by `_other`, which keeps the sums exact. As the budget runs out, a new error is
//! counted under the first of these that fits:
//!
//! ```text
//! service  contract  category  subtype
//! sync     lark-cli  api       quota_17   exact, until only the reserve of the budget is left
//! sync     lark-cli  api       _other     folded, until the reserve is used up too
//! _other   lark-cli  _other    _other     always fits
//! ```
//!
//! A *declared pair* is a category and subtype that a contract lists. Its series is created at 0 in advance,
//! so that Prometheus sees the first increment. These series have a separate budget.

use std::hash::Hash;
use std::sync::Arc;

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};
use indexmap::{Equivalent, IndexMap};
use prometheus::proto::MetricFamily;
use strum::VariantArray;

use super::family::{self, Family};
use super::limits;
use crate::limits::NAME_BYTES;
use crate::model::text::{OTHER, is_name, shorten};
use crate::model::{Finding, Level, Name, Record, Rule, Verdict};
use crate::pipeline::Engine;

#[derive(Debug)]
pub struct RecordCounters {
    engine: Arc<Engine>,
    /// By the name of the contract.
    declared_names: HashMap<Name, DeclaredNames>,
    /// The services and contracts whose declared pairs were started at 0.
    declared: HashSet<[Name; 2]>,
    /// How many series were started at 0 for declared pairs.
    zero_series: usize,
    input_series: SeriesBudget,
    records: [u64; Verdict::VARIANTS.len()],
    errors: LabelledCounter<4>,
    findings: LabelledCounter<3>,
    unknown_codes: LabelledCounter<2>,
}

/// What a contract declares.
#[derive(Debug)]
struct DeclaredNames {
    /// Each is a category and a subtype.
    pairs: Vec<[Name; 2]>,
    /// Every category and subtype. These are labels even if they read like free text.
    values: HashSet<Name>,
}

/// The series that input may still create.
#[derive(Debug)]
struct SeriesBudget {
    left: usize,
    /// How many of them only folded series may take.
    reserve: usize,
}

impl RecordCounters {
    pub fn new(max_series: usize, engine: &Arc<Engine>) -> Self {
        let mut counts = Self {
            engine: engine.clone(),
            declared_names: HashMap::default(),
            declared: HashSet::default(),
            zero_series: 0,
            input_series: SeriesBudget { left: max_series, reserve: max_series / limits::FOLDED_SHARE },
            records: Default::default(),
            errors: LabelledCounter::default(),
            findings: LabelledCounter::default(),
            unknown_codes: LabelledCounter::default(),
        };
        for (rule, level) in [
            (Rule::NoContract, Level::Info),
            (Rule::NoContract, Level::Warning),
            (Rule::SecretLeak, Level::Error),
            (Rule::PossibleSecret, Level::Info),
        ] {
            counts.findings.start(["", rule.into(), level.into()]);
        }
        counts.read_contracts();
        counts
    }

    /// Switches to a reloaded engine, and starts the series that its contracts add at 0.
    pub fn set_engine(&mut self, engine: &Arc<Engine>) {
        if !Arc::ptr_eq(&self.engine, engine) {
            self.engine = engine.clone();
            self.read_contracts();
        }
    }

    fn read_contracts(&mut self) {
        for contract in self.engine.contracts.iter() {
            for &rule in Rule::VARIANTS.iter().filter(|&&rule| rule != Rule::NoContract) {
                if let Some(level) = contract.level(rule) {
                    self.findings.start([contract.name(), rule.into(), level.into()]);
                }
            }
            let mut pairs = Vec::new();
            for (category, subtype) in contract.declared_pairs() {
                pairs.push([category.unwrap_or_default(), subtype.unwrap_or_default()]);
            }
            let values = pairs.iter().flatten().cloned().collect();
            self.declared_names.insert(contract.name().into(), DeclaredNames { pairs, values });
        }
        for [service, contract] in std::mem::take(&mut self.declared) {
            self.declare(&service, &contract);
        }
    }

    /// Starts the series of a contract's declared pairs at 0, for one service.
    pub fn declare(&mut self, service: &str, contract: &str) {
        let Some(names) = self.declared_names.get(contract) else { return };
        if names.pairs.is_empty() || self.zero_series >= limits::ZERO_SERIES {
            return;
        }
        let service = shorten(service, NAME_BYTES);
        let is_new = self.declared.insert([service.as_ref().into(), contract.into()]);
        if !is_new {
            return;
        }
        for [category, subtype] in &names.pairs {
            if self.zero_series >= limits::ZERO_SERIES {
                break;
            }
            if self.errors.start([service.as_ref(), contract, category, subtype]) {
                self.zero_series += 1;
            }
        }
    }

    pub fn observe(&mut self, record: &Record) {
        self.records[record.verdict as usize] += 1;
        let labels = [
            record.service(),
            record.contract.as_deref(),
            record.category.as_deref(),
            record.subtype.as_deref(),
        ]
        .map(Option::unwrap_or_default);
        if !self.errors.add_if_known(labels) {
            self.count_new_error(labels);
        }
        for finding in &record.findings {
            self.count_finding(record, finding);
        }
    }

    /// Counts an error whose labels have no series yet. See the table at the top.
    fn count_new_error(&mut self, [service, contract, category, subtype]: [&str; 4]) {
        self.declare(service, contract);
        let names = self.declared_names.get(contract);
        let is_listed = |value: &str| value.is_empty() || names.is_some_and(|it| it.values.contains(value));
        let label = |value| if is_name(value) || is_listed(value) { value } else { OTHER };
        let service = shorten(service, NAME_BYTES);
        let exact = [service.as_ref(), contract, label(category), label(subtype)];
        let folded = [service.as_ref(), contract, if is_listed(category) { category } else { OTHER }, OTHER];
        let budget = &mut self.input_series;
        if self.errors.add_within(exact, budget.reserve, budget) {
            return;
        }
        if self.errors.add_within(folded, 0, budget) {
            return;
        }
        self.errors.add([OTHER, contract, OTHER, OTHER]);
    }

    fn count_finding(&mut self, record: &Record, finding: &Finding) {
        let contract = record.contract.as_deref().unwrap_or_default();
        self.findings.add([contract, finding.rule.into(), finding.level.into()]);
        if finding.rule == Rule::UnknownApiCode {
            let code = record.code.as_deref().unwrap_or_default();
            let budget = &mut self.input_series;
            let is_counted =
                is_name(code) && self.unknown_codes.add_within([contract, code], budget.reserve, budget);
            if !is_counted {
                self.unknown_codes.add([contract, OTHER]);
            }
        }
    }

    pub fn families(&self) -> [MetricFamily; 4] {
        let records = Verdict::VARIANTS.iter().map(|&it| ([it.into()], self.records[it as usize] as f64));
        [
            self.errors.gather(&family::ERRORS),
            family::RECORDS.with_series(records),
            self.findings.gather(&family::FINDINGS),
            self.unknown_codes.gather(&family::UNKNOWN_CODES),
        ]
    }
}

/// A counter's series. Finding one takes one hash and no allocation.
#[derive(Debug, Default)]
struct LabelledCounter<const N: usize>(IndexMap<[Name; N], u64, RandomState>);

/// Borrowed labels for a lookup. They hash to the same value as the owned key.
#[derive(Hash)]
struct LabelValues<'a, const N: usize>([&'a str; N]);

impl<const N: usize> Equivalent<[Name; N]> for LabelValues<'_, N> {
    fn equivalent(&self, key: &[Name; N]) -> bool {
        self.0 == *key
    }
}

impl<const N: usize> LabelledCounter<N> {
    /// Creates the series at 0 if it does not exist. Returns whether it is new.
    fn start(&mut self, labels: [&str; N]) -> bool {
        let is_new = !self.0.contains_key(&LabelValues(labels));
        if is_new {
            self.0.insert(labels.map(Name::from), 0);
        }
        is_new
    }

    /// Increments the series if it exists. Returns whether it does.
    fn add_if_known(&mut self, labels: [&str; N]) -> bool {
        let Some(count) = self.0.get_mut(&LabelValues(labels)) else { return false };
        *count += 1;
        true
    }

    /// For labels from a closed set, which need no budget.
    fn add(&mut self, labels: [&str; N]) {
        if !self.add_if_known(labels) {
            self.0.insert(labels.map(Name::from), 1);
        }
    }

    /// Increments the series, unless it is new and would leave fewer than `keep` series in the budget.
    /// Returns whether it did.
    fn add_within(&mut self, labels: [&str; N], keep: usize, budget: &mut SeriesBudget) -> bool {
        if self.add_if_known(labels) {
            return true;
        }
        let has_room = budget.left > keep;
        if has_room {
            budget.left -= 1;
            self.add(labels);
        }
        has_room
    }

    fn gather(&self, family: &Family<N>) -> MetricFamily {
        family.with_series(
            self.0.iter().map(|(labels, &count)| (labels.each_ref().map(Name::as_str), count as f64)),
        )
    }
}
