//! What a notice says. Input enters a message only through [`inert`].

use std::fmt::Write;

use reqwest::Url;

use super::limits;
use crate::drift::{Group, Notification, Transition};
use crate::model::text::{counted, printable, shorten};

/// Starts every chat message, so that a bot's keyword filter can be set to it.
const PREFIX: &str = "[errd]";

/// The errd that speaks.
#[derive(Clone, Debug, Default)]
pub struct Formatter {
    pub instance: Option<String>,
    pub external_url: Option<Url>,
}

impl Formatter {
    /// The group on errd's page.
    pub fn link(&self, group: &Group) -> Option<String> {
        self.page(Some(&format!("drift={}", group.key)))
    }

    /// The group's newest example on errd's page.
    pub fn example_link(&self, group: &Group) -> Option<String> {
        self.page(Some(&format!("id={}", group.examples.first()?)))
    }

    pub fn page(&self, query: Option<&str>) -> Option<String> {
        let mut url = self.external_url.clone()?;
        url.path_segments_mut().ok()?.pop_if_empty().push("");
        url.set_query(query);
        Some(url.into())
    }

    /// One notice in full, or a digest of several.
    pub fn message(&self, notices: &[Notification]) -> String {
        let text = match notices {
            [notice] => self.single(notice),
            _ => self.digest(notices),
        };
        shorten(&text, limits::CHAT_BYTES).into_owned()
    }

    fn single(&self, notice: &Notification) -> String {
        let group = &notice.group;
        let mut lines = vec![
            format!("{PREFIX} {}", title(notice)),
            format!("Seen {}{}. Rule {}, key {}.", group.frequency(), self.place(), group.rule, group.key),
        ];
        if let Some(reason) = notice.reason() {
            lines.push(format!("Why: {reason}."));
        } else {
            lines.push(finding(group));
            lines.push(format!("Next: {}", group.rule.next_step()));
        }
        lines.extend(group.example_command().map(|command| format!("Example: {command}")));
        lines.extend(self.link(group).map(|link| format!("Open: {link}")));
        lines.join("\n")
    }

    fn digest(&self, notices: &[Notification]) -> String {
        let mut worst_first: Vec<_> = notices.iter().collect();
        worst_first.sort_by_cached_key(|notice| notice.group.rank());
        let mut text = format!("{PREFIX} {}{}", tally(notices), self.place());
        let (mut named, mut explained) = (0, Vec::new());
        for notice in worst_first.iter().take(limits::DIGEST_LINES) {
            let group = &notice.group;
            let mut entry = format!("\n- {}, {}", title(notice), group.frequency());
            // Writing to a string cannot fail.
            if let Some(command) = group.example_command() {
                let _ = write!(entry, "\n  Example: {command}");
            }
            if notice.event == Transition::Fired && !explained.contains(&group.rule) {
                explained.push(group.rule);
                let _ = write!(entry, "\n  Next: {}", group.rule.next_step());
            }
            // The last lines must fit too.
            if text.len() + entry.len() > limits::CHAT_BYTES - limits::QUOTE_BYTES {
                break;
            }
            text += &entry;
            named += 1;
        }
        if named < notices.len() {
            let _ = write!(text, "\nand {} more; list them with: errd drift", notices.len() - named);
        }
        if let Some(link) = self.page(None) {
            let _ = write!(text, "\nOpen: {link}");
        }
        text
    }

    fn place(&self) -> String {
        self.instance.as_deref().map(|instance| format!(" on {}", inert(instance))).unwrap_or_default()
    }
}

/// The finding's message, less the next step where it ends with that: a notice gives it a line of its own.
pub fn finding(group: &Group) -> String {
    inert(group.message.trim_end_matches(group.rule.next_step()).trim_end())
}

fn title(notice: &Notification) -> String {
    format!(
        "{} ({}): {}",
        notice.event.word().to_uppercase(),
        notice.group.level,
        inert(&notice.group.headline())
    )
}

/// Such as `12 drift groups: 10 firing, 2 resolved`.
fn tally(notices: &[Notification]) -> String {
    let parts = [Transition::Fired, Transition::Quiet, Transition::Muted]
        .map(Transition::word)
        .into_iter()
        .filter_map(|word| {
            let count = notices.iter().filter(|notice| notice.event.word() == word).count();
            (count > 0).then(|| format!("{count} {word}"))
        });
    format!("{}: {}", counted(notices.len() as u64, "drift group"), parts.collect::<Vec<_>>().join(", "))
}

/// Input on one short line, with a lookalike in place of each character that a chat would read as a
/// mention, a link or emphasis. Webhooks get it too, since most of them end in a chat.
pub fn inert(input: &str) -> String {
    let mut previous = ' ';
    let disarm = |character| {
        let before = std::mem::replace(&mut previous, character);
        match character {
            '<' => '‹',
            '>' => '›',
            '*' => '∗',
            '~' => '∼',
            '`' => '\'',
            '(' if before == ']' => '（',
            '@' if !before.is_ascii_alphanumeric() => '＠',
            other => other,
        }
    };
    let disarmed: String = printable(input).chars().map(disarm).collect();
    shorten(&disarmed, limits::QUOTE_BYTES).into_owned()
}
