//! The counters that records move, with their series capped as they are inserted.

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
    catalogs: HashMap<Name, DeclaredNames>,
    /// The services and contracts whose declared pairs were started at 0.
    declared: HashSet<[Name; 2]>,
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
    pairs: Vec<[Name; 2]>,
    /// Every category and subtype. These are labels even if they read like free text.
    words: HashSet<Name>,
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
            catalogs: HashMap::default(),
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
        ] {
            counts.findings.start(["", rule.into(), level.into()]);
        }
        counts.read_contracts();
        counts
    }

    /// Starts at 0 whatever reloaded contracts have added.
    pub fn follow(&mut self, engine: &Arc<Engine>) {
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
            let pairs = contract.declared_pairs().into_iter();
            let pairs: Vec<_> =
                pairs.map(|pair| <[_; 2]>::from(pair).map(Option::unwrap_or_default)).collect();
            let words = pairs.iter().flatten().cloned().collect();
            self.catalogs.insert(contract.name().into(), DeclaredNames { pairs, words });
        }
        for [service, contract] in std::mem::take(&mut self.declared) {
            self.declare(&service, &contract);
        }
    }

    pub fn declare(&mut self, service: &str, contract: &str) {
        let Some(catalog) = self.catalogs.get(contract).filter(|catalog| !catalog.pairs.is_empty()) else {
            return;
        };
        let service = shorten(service, NAME_BYTES);
        let binding = [service.as_ref(), contract];
        if self.zero_series >= limits::ZERO_SERIES || !self.declared.insert(binding.map(Name::from)) {
            return;
        }
        for [category, subtype] in &catalog.pairs {
            if self.zero_series < limits::ZERO_SERIES {
                self.zero_series +=
                    usize::from(self.errors.start([service.as_ref(), contract, category, subtype]));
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

    fn count_new_error(&mut self, [service, contract, category, subtype]: [&str; 4]) {
        self.declare(service, contract);
        let catalog = self.catalogs.get(contract);
        let is_listed = |word: &str| word.is_empty() || catalog.is_some_and(|it| it.words.contains(word));
        let label = |word| if is_name(word) || is_listed(word) { word } else { OTHER };
        let service = shorten(service, NAME_BYTES);
        let exact = [service.as_ref(), contract, label(category), label(subtype)];
        let folded = [service.as_ref(), contract, if is_listed(category) { category } else { OTHER }, OTHER];
        let budget = &mut self.input_series;
        if !self.errors.add_within(exact, budget.reserve, budget)
            && !self.errors.add_within(folded, 0, budget)
        {
            self.errors.add([OTHER, contract, OTHER, OTHER]);
        }
    }

    fn count_finding(&mut self, record: &Record, finding: &Finding) {
        let contract = record.contract.as_deref().unwrap_or_default();
        self.findings.add([contract, finding.rule.into(), finding.level.into()]);
        if finding.rule == Rule::UnknownApiCode {
            let (code, budget) = (record.code.as_deref().unwrap_or_default(), &mut self.input_series);
            if !(is_name(code) && self.unknown_codes.add_within([contract, code], budget.reserve, budget)) {
                self.unknown_codes.add([contract, OTHER]);
            }
        }
    }

    pub fn families(&self) -> [MetricFamily; 4] {
        let records = Verdict::VARIANTS.iter().map(|&it| ([it.into()], self.records[it as usize] as f64));
        [
            self.errors.gather(&family::ERRORS),
            family::RECORDS.of(records),
            self.findings.gather(&family::FINDINGS),
            self.unknown_codes.gather(&family::UNKNOWN_CODES),
        ]
    }
}

/// A counter's series. Finding one takes one hash and no allocation.
#[derive(Debug, Default)]
struct LabelledCounter<const N: usize>(IndexMap<[Name; N], u64, RandomState>);

/// Hashes as the key that it finds.
#[derive(Hash)]
struct LabelValues<'a, const N: usize>([&'a str; N]);

impl<const N: usize> Equivalent<[Name; N]> for LabelValues<'_, N> {
    fn equivalent(&self, key: &[Name; N]) -> bool {
        self.0 == *key
    }
}

impl<const N: usize> LabelledCounter<N> {
    /// Whether the series is new.
    fn start(&mut self, labels: [&str; N]) -> bool {
        !self.0.contains_key(&LabelValues(labels)) && self.0.insert(labels.map(Name::from), 0).is_none()
    }

    fn add_if_known(&mut self, labels: [&str; N]) -> bool {
        self.0.get_mut(&LabelValues(labels)).map(|count| *count += 1).is_some()
    }

    /// For labels from a closed set, which need no budget.
    fn add(&mut self, labels: [&str; N]) {
        if !self.add_if_known(labels) {
            self.0.insert(labels.map(Name::from), 1);
        }
    }

    /// Counts, unless that takes a new series and would leave fewer than `keep` in the budget.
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
        family.of(self.0.iter().map(|(labels, &count)| (labels.each_ref().map(Name::as_str), count as f64)))
    }
}
