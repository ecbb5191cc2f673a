//! Reads the keys that take parts out of text: `distinctive`, `nearby` and `extract`.

use super::ContractReader;
use crate::contract::tree::TomlNode;
use crate::contract::{Nearby, OrderedMap, Pattern, Role, limits};
use crate::model::Name;

pub const NEARBY_KEYS: [&str; 4] = ["pattern", "distinctive", "lines_before", "lines_after"];
/// The roles that `extract` applies to.
const NAME_ROLES: [Role; 3] = [Role::Category, Role::Subtype, Role::Code];

impl ContractReader<'_> {
    /// Reads the key `distinctive` of a text shape or a `nearby` pattern.
    pub(super) fn phrases(&mut self, owner: &TomlNode) -> Vec<Name> {
        self.each(owner.get("distinctive"), |reader, item| {
            let phrase = item.as_text().filter(|phrase| phrase.len() >= limits::PHRASE_BYTES);
            let what = format!("fixed text of the line, at least {} bytes long", limits::PHRASE_BYTES);
            reader.expected(phrase, item, &what, "\"when calling the\"").map(Name::from)
        })
    }

    pub(super) fn nearby_patterns(&mut self, node: Option<&TomlNode>) -> OrderedMap<Nearby> {
        let kept = self.entries(node).into_iter().filter(|(_, node)| !node.is_removal());
        kept.filter_map(|(name, node)| Some((name.clone(), self.nearby(node)?))).collect()
    }

    fn nearby(&mut self, node: &TomlNode) -> Option<Nearby> {
        self.check_keys(node, &NEARBY_KEYS);
        let pattern =
            self.expected(node.get("pattern"), node, "a `pattern`", "pattern = 'Id: (?<request_id>.+)'")?;
        let text = self.text(Some(pattern))?;
        let nearby = Nearby {
            pattern: self.pattern(text.into(), &pattern.at),
            phrases: self.phrases(node),
            lines_before: self.line_count(node.get("lines_before")),
            lines_after: self.line_count(node.get("lines_after")),
        };
        if nearby.lines_before > 0 && (nearby.phrases.is_empty() || !nearby.finds_request_id()) {
            let problem = "`lines_before` needs `distinctive`, and a group named `request_id`";
            self.report(&node.key_at, problem, "only an id is kept from a line that comes before its error");
        }
        Some(nearby)
    }

    fn line_count(&mut self, node: Option<&TomlNode>) -> u64 {
        let count = self.integer(node).unwrap_or_default();
        if let Some(node) = node
            && count > limits::NEARBY_LINES
        {
            self.report(&node.at, "this is too many lines", format!("the most is {}", limits::NEARBY_LINES));
        }
        count
    }

    pub(super) fn extracts(&mut self, node: Option<&TomlNode>) -> Vec<(Role, Pattern)> {
        let Some(node) = node else { return Vec::new() };
        self.check_keys(node, &NAME_ROLES.map(<&str>::from));
        let extracts = NAME_ROLES.into_iter().filter_map(|role| {
            let pattern = node.get(role.into())?;
            let text = self.text(Some(pattern))?;
            Some((role, self.pattern(text.into(), &pattern.at)))
        });
        extracts.collect()
    }
}
